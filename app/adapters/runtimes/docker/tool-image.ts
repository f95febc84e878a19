import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import path from "node:path";
import { Readable } from "node:stream";
import { pack } from "tar-stream";
import { sha256 } from "~/base/crypto";
import { failure, messageOf } from "~/base/errors";
import { minute, second } from "~/base/time";
import { runProgram } from "../../programs";
import { progressOf } from "./build-progress";
import type { Engine } from "./engine";
import type { Images } from "./images";

const programs =
  "restic sh bash cat chmod chown cp du find grep gzip head mkdir mv rm sleep ssh stat tar tr wc".split(" ");
const certificates = "/etc/ssl/certs/ca-certificates.crt";

function locate(program: string): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(path.delimiter), "/usr/bin", "/bin"];
  return folders.map((folder) => path.resolve(folder, program)).find((file) => existsSync(file));
}

/** The image's files, each with the file of this machine that it is made from. */
async function machineTools(): Promise<Map<string, string>> {
  const files = new Map<string, string>(
    programs.flatMap((name) =>
      [locate(name)].flatMap((file) => (file ? [[`/bin/${name}`, file] as const] : [])),
    ),
  );
  const onLine = (line: string): void => {
    const library = /(\/\S+) \(0x/.exec(line)?.[1];
    if (library) files.set(library, library);
  };
  await runProgram("ldd", [...files.values()], {
    env: { PATH: process.env.PATH },
    timeoutMs: 20 * second,
    onLine,
  });
  return existsSync(certificates) ? files.set(certificates, certificates) : files;
}

/** The image that contains restic. If no registry can be reached, it is built from this machine's own programs. */
export class ToolImage {
  private choice: Promise<string> | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly images: Images,
    private readonly wanted: string,
  ) {}

  async name(signal: AbortSignal): Promise<string> {
    const before = await this.choice?.catch(() => undefined);
    if (before && (await this.images.find(before))) return before;
    this.choice = this.images.ensure(this.wanted, signal).then(
      () => this.wanted,
      (error: unknown) => (signal.aborted ? Promise.reject(error as Error) : this.assemble(error)),
    );
    return this.choice;
  }

  private async assemble(cause: unknown): Promise<string> {
    await this.engine.call(() => this.engine.docker.ping());
    if (process.platform !== "linux" || !locate("restic")) {
      throw failure(
        `Backups need the image ${this.wanted}. Let the engine pull it, name another in KEELSON_RESTIC_IMAGE, or ` +
          `install restic on this machine (apt-get install restic).\n${messageOf(cause)}`,
      );
    }
    const files = await machineTools();
    const version = await runProgram("restic", ["version"], {
      env: { PATH: process.env.PATH },
      timeoutMs: 20 * second,
    });
    const [repo, tag] = ["keelson-tools", sha256([...version.stdout, ...files.keys()].join()).slice(0, 16)];
    if (await this.images.find(`${repo}:${tag}`)) return `${repo}:${tag}`;
    const archive = pack();
    archive.entry({ name: "tmp", type: "directory", mode: 0o1777 });
    archive.entry({ name: "etc/passwd" }, "root:x:0:0::/tmp:/bin/sh\n");
    for (const [name, file] of files)
      archive.entry({ name: name.slice(1), mode: 0o755 }, await readFile(file));
    archive.finalize();
    await this.engine.call(async () => {
      const progress = await this.engine.docker.importImage(Readable.from(archive), { repo, tag });
      await Readable.from(progressOf(progress)).toArray();
    }, 5 * minute);
    return `${repo}:${tag}`;
  }
}
