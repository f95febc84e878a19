import { eq } from "drizzle-orm";
import { invalidField } from "~/base/errors";
import type { Database } from "~/base/state/database";
import type { AppSettings } from "~/features/apps/apps/schemas";
import { supports, whyUnsupported } from "~/features/capabilities";
import type { Platform } from "~/features/platform";
import { builderChoices } from "../builders/manage";
import { builders } from "../builders/tables";

type Choices = Pick<AppSettings, "builder" | "scan">;

/** Locks the builder's row, so that it cannot be deleted until the transaction has ended. */
async function holdBuilder(tx: Database, name: string): Promise<boolean> {
  return (
    (await tx.select({ id: builders.id }).from(builders).where(eq(builders.name, name)).for("key share"))
      .length > 0
  );
}

export async function checkBuildChoices(
  tx: Database,
  platform: Platform,
  { builder, scan }: Choices,
): Promise<void> {
  const obstacle = (builder ?? scan) && whyUnsupported(platform.runtime, "pipelines");
  if (obstacle) throw invalidField(builder ? "builder" : "scan", obstacle);
  if (!builder || (await holdBuilder(tx, builder))) return;
  const names = (await builderChoices({ ...platform, db: tx })).map(({ name }) => name);
  const advice = names.length > 0 ? `Use one of: ${names.join(", ")}.` : "An administrator can connect one.";
  throw invalidField("builder", `No Jenkins server is called "${builder}". ${advice}`);
}

/** Drops the choices that this installation does not have. Settings from a backup may name such a builder or scan. */
export async function availableBuildChoices(
  tx: Database,
  platform: Platform,
  saved: Choices,
): Promise<Choices> {
  if (!supports(platform.runtime, "pipelines")) return { builder: null, scan: null };
  return saved.builder && !(await holdBuilder(tx, saved.builder)) ? { builder: null } : {};
}
