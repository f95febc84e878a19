// Pages reload through Vite. A change to code that jobs or the edge run restarts those processes.
import { watch } from "node:fs";
import path from "node:path";
import { prepare, root } from "./prepare.js";

await prepare();

/** @type {NodeJS.Timeout | undefined} */
let pending;
for (const folder of ["app/adapters", "app/base", "app/features", "drizzle", "edge", "server", "workers"]) {
  watch(path.join(root, folder), { recursive: true }, (_, file) => {
    if (!file || !/(?<!\.test)\.(ts|sql)$/.test(file)) return;
    clearTimeout(pending);
    pending = setTimeout(() => process.emit("SIGUSR2"), 200);
  }).unref();
}

process.env.KEELSON_DEV = "1";
process.argv.splice(2, 0, "serve");
await import("../bin/keelson.js");
