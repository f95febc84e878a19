import { chmod, mkdir, writeFile } from "node:fs/promises";
import path from "node:path";
import { removeFolder } from "~/base/system/files";
import type { InstanceSpec } from "./runtime";

/** An app's small files, written out for as long as one instance exists. */
export class InstanceFiles {
  constructor(private readonly folder: string) {}

  pathOf(instanceId: string, name: string): string {
    return path.join(this.folder, instanceId, name);
  }

  async write({ id, files = [] }: InstanceSpec): Promise<void> {
    if (files.length === 0) return;
    await this.remove(id);
    await mkdir(path.join(this.folder, id), { recursive: true, mode: 0o700 });
    for (const { name, content, executable } of files) {
      await writeFile(this.pathOf(id, name), content);
      await chmod(this.pathOf(id, name), executable ? 0o555 : 0o444);
    }
  }

  remove(instanceId: string): Promise<void> {
    return removeFolder(path.join(this.folder, instanceId));
  }
}

/** The variable in which an app finds a volume or a file. */
export function placeVariable(kind: "VOLUME" | "FILE", name: string): string {
  return `${kind}_${name.toUpperCase().replace(/[^A-Z0-9]/g, "_")}`;
}
