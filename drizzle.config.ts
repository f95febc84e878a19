import { defineConfig } from "drizzle-kit";

export default defineConfig({
  dialect: "postgresql",
  casing: "snake_case",
  schema: ["./app/base/events.ts", "./app/base/rate-limits.ts", "./app/features/*/tables.ts"],
  out: "./drizzle",
});
