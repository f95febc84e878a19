import { pgTable, text } from "drizzle-orm/pg-core";

/** The administrator's own text for a page. Without a row, the default shows. */
export const pageTexts = pgTable("page_texts", { page: text().primaryKey(), text: text().notNull() });
