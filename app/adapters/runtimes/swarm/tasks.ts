import { failure } from "~/base/errors";
import { addressToward } from "~/base/network/own-address";
import type { RunResult } from "../../programs";
import { serveRepository } from "../../restic/rest-server";
import { takeOverFolder } from "../../stores";
import { nodeOfStore } from "../store-ids";
import type { FolderMount, Task, Tasks } from "../tasks";
import type { Nodes } from "./nodes";

/** Runs each task on the node that holds its stores. */
export class SwarmTasks implements Tasks {
  constructor(private readonly nodes: Nodes) {}

  async run(task: Task): Promise<RunResult> {
    const { mounts = [] } = task;
    const [nodeId = null, another] = new Set(
      mounts.flatMap((mount) => ("storeId" in mount && !mount.isCache ? [nodeOfStore(mount.storeId)] : [])),
    );
    if (another !== undefined)
      throw failure("This data lies on several nodes. Move it to one, then try again.");
    const { engine, runtime } = await this.nodes.engineOf(nodeId);
    const repository = mounts.find(
      (mount): mount is FolderMount => "folder" in mount && mount.isRepository === true,
    );
    if (!engine.isRemote || !repository) return runtime.tasks.run(task);

    const host = await addressToward((await this.nodes.find(nodeId))?.address ?? "");
    const { owner, signal } = task;
    const takeOver = (): Promise<void> =>
      takeOverFolder({ tasks: this.nodes.home.runtime.tasks, owner, signal }, repository.folder);
    return serveRepository({ folder: repository.folder, host, takeOver }, (address) =>
      runtime.tasks.run({
        ...task,
        env: { ...task.env, RESTIC_REPOSITORY: address },
        mounts: mounts.filter((mount) => mount !== repository),
        network: { kind: "outside", hostname: host, addresses: [host], isPrivate: true },
      }),
    );
  }

  async end(owner: string): Promise<void> {
    await Promise.all((await this.nodes.reachable()).map(({ runtime }) => runtime.tasks.end(owner)));
  }

  async setPaused(owner: string, paused: boolean): Promise<boolean> {
    const engines = await this.nodes.reachable();
    return (await Promise.all(engines.map(({ runtime }) => runtime.tasks.setPaused(owner, paused)))).includes(
      true,
    );
  }

  async owners(): Promise<Map<string, Date>> {
    const found = await Promise.all(
      (await this.nodes.reachable()).map(({ runtime }) => runtime.tasks.owners()),
    );
    return new Map(found.flatMap((owners) => [...owners]).sort(([, one], [, other]) => +one - +other));
  }

  async removeEnded(before: Date): Promise<void> {
    await Promise.all(
      (await this.nodes.reachable()).map(async ({ runtime }) => runtime.tasks.removeEnded?.(before)),
    );
  }

  /** While an engine is out of reach nobody can tell, and its locks are left to go stale. */
  async isAbandoned(hostname: string): Promise<boolean> {
    const engines = await this.nodes.reachable();
    if (engines.length < (await this.nodes.countEngines())) return false;
    return (await Promise.all(engines.map(({ runtime }) => runtime.tasks.isAbandoned(hostname)))).every(
      Boolean,
    );
  }

  async removeStore(storeId: string): Promise<void> {
    const nodeId = nodeOfStore(storeId);
    if (nodeId && !(await this.nodes.find(nodeId))) return;
    // A cache may be on any of them.
    const holders = nodeId ? [await this.nodes.engineOf(nodeId)] : await this.nodes.reachable();
    await Promise.all(holders.map(({ runtime }) => runtime.tasks.removeStore(storeId)));
  }
}
