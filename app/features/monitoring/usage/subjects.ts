import { availableParallelism } from "node:os";
import { eq, type SQL } from "drizzle-orm";
import { deployments } from "~/features/deploy/deployments/tables";
import { replicas } from "~/features/deploy/instances/tables";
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
      id: replicas.id,
      appId: replicas.appId,
      createdAt: replicas.createdAt,
      settings: deployments.settings,
    })
    .from(replicas)
    .innerJoin(deployments, eq(deployments.id, replicas.deploymentId))
    .where(which);
  return rows.map(({ settings, ...replica }) => ({
    ...replica,
    cpus: runtime.isolates && settings ? settings.cpus : availableParallelism(),
  }));
}
