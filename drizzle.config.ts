import { defineConfig } from "drizzle-kit";

export default defineConfig({
  dialect: "postgresql",
  casing: "snake_case",
  schema: ["./app/base/state/events.ts", "./app/base/state/rate-limits.ts", "./app/features/*/*/tables.ts"],
  out: "./drizzle",
});
