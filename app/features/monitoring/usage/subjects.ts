import { availableParallelism } from "node:os";
import { and, eq, type SQL } from "drizzle-orm";
import { supports } from "~/features/capabilities";
import { processIn } from "~/features/deploy/deployments/release";
import { deployments } from "~/features/deploy/deployments/tables";
import { instances, isReplica } from "~/features/deploy/instances/tables";
import type { Platform } from "~/features/platform";

export interface Subject {
  id: string;
  appId: string;
  createdAt: Date;
  /** The cores that it may use. */
  cpus: number;
}

/** The replicas to measure. One that is starting or draining uses the machine too. */
export async function subjectsOf({ db, runtime }: Platform, which?: SQL): Promise<Subject[]> {
  const rows = await db
    .select({
      id: instances.id,
      appId: instances.appId,
      createdAt: instances.createdAt,
      process: instances.process,
      released: deployments.processes,
    })
    .from(instances)
    .innerJoin(deployments, eq(deployments.id, instances.deploymentId))
    .where(and(isReplica, which));
  return rows.map(({ process, released, ...replica }) => ({
    ...replica,
    cpus: (supports(runtime, "limits") && processIn(released, process)?.cpus) || availableParallelism(),
  }));
}
