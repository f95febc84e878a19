import { createServer } from "node:http";
import { createGzip } from "node:zlib";
import { pack } from "tar-fs";
import { scratchFolder } from "./cleanup";
import { listen } from "./http";
import { writeFiles } from "./repository";

/** The loopback address of a small npm package, to name as a dependency. */
export async function servePackage(name: string): Promise<string> {
  const folder = writeFiles(scratchFolder(), {
    "package/package.json": JSON.stringify({ name, version: "1.0.0" }),
    "package/index.js": `module.exports = "${name}";`,
  });
  const port = await listen(
    createServer(
      (_, response) =>
        void pack(folder, { entries: ["package"] })
          .pipe(createGzip())
          .pipe(response),
    ),
  );
  return `http://127.0.0.1:${port}/${name}.tgz`;
}
