import { readFile, realpath } from "node:fs/promises";
import path from "node:path";
import { failure } from "~/base/errors";
import { isInside } from "~/base/system/files";
import { tolerating, type Engine } from "./engine";

interface Mapping {
  Source: string;
  Destination: string;
}

export function translatePath(mappings: Mapping[], own: string): string {
  const [mapping] = mappings
    .filter(({ Destination }) => isInside(Destination, own))
    .sort((one, other) => other.Destination.length - one.Destination.length);
  if (mapping) return path.join(mapping.Source, path.relative(mapping.Destination, own));
  throw failure(
    `${own} exists only inside Keelson's container, where the engine cannot reach it. Mount a volume or a folder there.`,
  );
}

/** Translates Keelson's paths to the engine's. They differ when Keelson itself runs in a container on that engine. */
export class HostPaths {
  private mappings: Mapping[] | null | undefined;

  constructor(private readonly engine: Engine) {}

  async of(own: string): Promise<string> {
    if (this.mappings === undefined) this.mappings = await this.ownMounts();
    const real = await realpath(own);
    return this.mappings ? translatePath(this.mappings, real) : real;
  }

  private async ownMounts(): Promise<Mapping[] | null> {
    const table = await readFile("/proc/self/mountinfo", "utf8").catch(() => "");
    const id = /\/containers\/([0-9a-f]{64})\/hostname \/etc\/hostname /.exec(table)?.[1];
    const self =
      id && (await this.engine.call(() => tolerating([404], this.engine.docker.getContainer(id).inspect())));
    return self ? self.Mounts : null;
  }
}
