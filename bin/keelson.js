#!/usr/bin/env node
import { existsSync } from "node:fs";

const entry = new URL("../build/cli/main.js", import.meta.url);

if (!existsSync(entry)) {
  console.error(
    "keelson: This copy has not been built yet. Run npm start, or npm run build, in its folder first.",
  );
  process.exit(1);
}
await import(entry.href);
