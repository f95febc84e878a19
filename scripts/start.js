import { prepare } from "./prepare.js";

await prepare();
process.argv.splice(2, 0, "serve");
await import("../bin/keelson.js");
