import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import { ifPresent, removeFolder } from "~/base/system/files";
import { hour } from "~/base/time";
import { runProgram } from "../../programs";

/** Caches the folders from an app's last install, keyed by the inputs that determined their content. */
export class DependencyCache {
  constructor(
    private readonly folder: string,
    private readonly installed: string[],
    private readonly signal: AbortSignal,
  ) {}

  async restore(key: string, source: string): Promise<boolean> {
    const cachedKey = await ifPresent(readFile(path.join(this.folder, "key"), "utf8"));
    return cachedKey === key && this.copy(this.folder, source);
  }

  async keep(key: string, source: string): Promise<void> {
    await removeFolder(this.folder);
    await mkdir(this.folder, { recursive: true });
    if (await this.copy(source, this.folder)) await writeFile(path.join(this.folder, "key"), key);
  }

  private async copy(from: string, to: string): Promise<boolean> {
    const options = { env: { PATH: process.env.PATH }, timeoutMs: hour, signal: this.signal };
    for (const name of this.installed.filter((one) => existsSync(path.join(from, one)))) {
      await mkdir(path.dirname(path.join(to, name)), { recursive: true });
      const { exitCode } = await runProgram(
        "cp",
        ["-a", "--", path.join(from, name), path.join(to, name)],
        options,
      );
      if (exitCode !== 0) return false;
    }
    return true;
  }
}
