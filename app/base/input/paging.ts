import * as z from "zod";
import { isStorable } from "../text";

export interface Page<Item> {
  items: Item[];
  /** Pass it as `cursor` for the next page. Null on the last. */
  next: string | null;
}

export const badCursor = 'Pass the "next" value of the previous page, unchanged.';

export function limitField(fallback: number, max: number): z.ZodType<number> {
  const message = `Use a whole number from 1 to ${max}.`;
  return z.coerce.number(message).int(message).min(1, message).max(max, message).default(fallback);
}

export const searchField = z
  .string()
  .max(200, "Search for at most 200 characters.")
  .refine(isStorable, "Remove the NUL character.")
  .optional();

/** The cursor for lists that are sorted by an integer. */
export const numberCursor = z
  .string()
  .regex(/^\d{1,15}$/, badCursor)
  .optional();

export function pageSchema<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; next: z.ZodNullable<z.ZodString> }> {
  return z.object({ items: z.array(item), next: z.string().nullable() });
}

/** Read `rows` with a limit of one more than the page size. The extra row shows whether another page follows. */
export function toPage<Row, Item>(
  rows: Row[],
  limit: number,
  cursorOf: (row: Row) => string | number,
  view: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { items: rows.slice(0, limit).map(view), next: last === undefined ? null : String(cursorOf(last)) };
}

/** For lists that are not sorted by a single number. The cursor is the offset of the page's first row. */
export async function pageByOffset<Item>(
  { limit, cursor = "0" }: { limit: number; cursor?: string },
  read: (limit: number, offset: number) => Promise<Item[]>,
): Promise<Page<Item>> {
  const offset = Number(cursor);
  return toPage(
    await read(limit + 1, offset),
    limit,
    () => offset + limit,
    (item) => item,
  );
}

/** One page of a list that is in memory. The cursor is the offset of the page's first item. */
export function pageOf<Item>(all: Item[], cursor: string | undefined, limit = 50): Page<Item> {
  const offset = /^\d{1,15}$/.test(cursor ?? "") ? Number(cursor) : 0;
  return {
    items: all.slice(offset, offset + limit),
    next: offset + limit < all.length ? String(offset + limit) : null,
  };
}
