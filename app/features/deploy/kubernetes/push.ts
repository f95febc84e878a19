import { and, eq } from "drizzle-orm";
import { failure } from "~/base/errors";
import { minute, withDeadline } from "~/base/time";
import { ownerOf } from "~/features/apps/apps/access";
import { imageNameOf } from "~/features/apps/apps/hosts";
import type { Attempt } from "../deployments/attempt";
import { registryLoginOf } from "./connections";
import type { Placed } from "./location";
import { clusterReleases, type ClusterRelease } from "./tables";

const pushMinutes = 30;

export type PushedImage = Pick<ClusterRelease, "artifactId" | "image" | "port" | "command">;

/** An image is pushed again for a rollback too, since registries clear old ones away. */
export async function pushImage(
  { platform, app, log }: Attempt,
  { placement, cluster }: Placed,
  artifactId: string,
  parent: AbortSignal,
): Promise<PushedImage> {
  const { db, guard, keyring, runtime } = platform;
  const owner = ownerOf(app);
  if (!(await runtime.hasArtifact(owner, artifactId))) {
    const { image, port, command } = clusterReleases;
    const [earlier] = await db
      .select({ image, port, command })
      .from(clusterReleases)
      .where(and(eq(clusterReleases.placementId, placement.id), eq(clusterReleases.artifactId, artifactId)));
    if (earlier) return { ...earlier, artifactId };
  }
  const { port, command } = await runtime.describeImage(owner, artifactId);
  const repository = `${cluster.registry}/${imageNameOf(app)}`;
  log.announce(`Pushing the image to ${repository}`);
  await guard.resolve(new URL(`https://${cluster.registry}`));
  const login = registryLoginOf(keyring, cluster);
  const registries = new Map(
    login ? [[login.registry, { username: login.username, password: login.password }]] : [],
  );
  const reason = failure(`The image was not pushed within ${pushMinutes} minutes. Check the registry.`);
  const digest = await withDeadline({ ms: pushMinutes * minute, reason, parent }, (signal) =>
    runtime.exportImage({
      owner,
      artifactId,
      image: `${repository}:${artifactId}`,
      registries,
      log: log.write,
      signal,
    }),
  );
  return { port, command, artifactId, image: `${repository}@${digest}` };
}
