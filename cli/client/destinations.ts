import { failure } from "~/base/errors";
import type { Page } from "~/base/input/paging";
import type { ChangePlan } from "~/features/control/change-plans/plan";
import type { DestinationView } from "~/features/storage/destinations/schemas";
import type { NamedBackup, OperationView } from "~/features/storage/operations/schemas";
import { confirm } from "../terminal";
import { follow, type RestoreOptions } from "./backups";
import { printPlan } from "./change-plans";
import type { FollowOptions } from "./deployments";
import { time, type Session } from "./session";

async function findDestination({ api }: Session, wanted: string): Promise<DestinationView> {
  const { items } = await api.call<Page<DestinationView>>("GET", "/api/backup-destinations");
  const found = items.find(({ id, name }) => id === wanted || name.toLowerCase() === wanted.toLowerCase());
  if (found) return found;
  const names = items.map(({ name }) => name).join(", ");
  throw failure(`This workspace has no backup destination called ${wanted}. It has: ${names}.`);
}

export async function checkDestination(
  session: Session,
  options: FollowOptions,
  wanted: string,
): Promise<void> {
  const { id, name } = await findDestination(session, wanted);
  const queued = await session.api.call<OperationView>("POST", `/api/backup-destinations/${id}/check`);
  await follow(session, `The check of ${name}`, "/api/operations", queued, options);
}

export async function repairDestination(
  session: Session,
  options: RestoreOptions,
  wanted: string,
): Promise<void> {
  const { api, out } = session;
  const { id, name } = await findDestination(session, wanted);
  const route = `/api/backup-destinations/${id}/repair`;
  const plan = await api.call<ChangePlan>("POST", `${route}/plan`, {});
  printPlan(session, plan, options);
  if (options.dryRun) return;
  await confirm(`This repairs ${name}.`, name, options.yes);
  const queued = await api.call<OperationView>("POST", route, { plan: options.plan ?? plan.digest });
  try {
    await follow(session, `The repair of ${name}`, "/api/operations", queued, options);
  } finally {
    const { result } = await api.call<OperationView>("GET", `/api/operations/${queued.id}`);
    for (const lost of (result.lost ?? []) as NamedBackup[])
      out.note(`Lost here: the backup of ${lost.name} from ${time(lost.taken_at)}.`);
  }
}
