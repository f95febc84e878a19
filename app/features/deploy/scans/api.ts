import { eq, sql } from "drizzle-orm";
import { UserError } from "~/base/errors";
import { endpoint, type Endpoint } from "~/features/endpoint";
import type { Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform } from "~/features/platform";
import { getDeployment } from "../deployments/queries";
import { deployments } from "../deployments/tables";
import { scanSchema, scanView, type ScanView } from "./schemas";
import { scans } from "./tables";

/** A restart or a rollback shares the scan of the image that it runs. */
export async function findScan(
  store: BasicPlatform,
  actor: Actor,
  deploymentId: string,
): Promise<ScanView | null> {
  const { id } = await getDeployment(store, actor, deploymentId);
  const [found] = await store.db
    .select({ scan: scans })
    .from(deployments)
    .innerJoin(scans, eq(scans.deploymentId, sql`coalesce(${deployments.artifactId}, ${deployments.id})`))
    .where(eq(deployments.id, id));
  return found ? scanView(found.scan) : null;
}

async function getScan(store: BasicPlatform, actor: Actor, deploymentId: string): Promise<ScanView> {
  const scan = await findScan(store, actor, deploymentId);
  if (scan) return scan;
  throw new UserError(
    "not_found",
    "This deployment has no finished scan. The app's `scan` setting turns scans on.",
  );
}

export const scanEndpoints: Endpoint[] = [
  endpoint("GET /api/deployments/{id}/scan", {
    summary: "Read the scan of a deployment's image, with its findings",
    result: scanSchema,
    handle: ({ platform, actor, id }) => getScan(platform, actor, id),
  }),
];
