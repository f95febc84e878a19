import { failure } from "~/base/errors";
import { second, sleep, withChildSignal } from "~/base/time";
import type { DeploymentView } from "~/features/deployments/schemas";
import { wasReleased } from "~/features/deployments/states";
import type { AppView } from "~/features/lifecycle/schemas";
import type { LogLineView } from "~/features/logs/schemas";
import type { Session } from "./session";

export interface FollowOptions {
  detach?: boolean;
}

/** Prints the log as it is written, and resolves to the deployment as it ended. */
export async function awaitDeployment(
  { api, out }: Session,
  name: string,
  { id, number }: DeploymentView,
): Promise<DeploymentView> {
  const path = `/api/deployments/${id}`;
  async function tellWaits(signal: AbortSignal): Promise<void> {
    let told: string | null | undefined;
    for (await sleep(second, signal); !signal.aborted; await sleep(2 * second, signal)) {
      // Following the log reports an outage.
      const now = await api.call<DeploymentView>("GET", path).catch(() => undefined);
      if (now?.waiting_for && now.waiting_for !== told && !signal.aborted) out.note((told = now.waiting_for));
    }
  }
  return out.during(`Deploying ${name} (#${number})`, () =>
    withChildSignal(undefined, async ({ signal }) => {
      void tellWaits(signal);
      for await (const line of api.follow<LogLineView>(`${path}/logs/stream`)) out.note(line.text);
      return api.until<DeploymentView>(path, (now) => now.finished_at !== null);
    }),
  );
}

/** Fails unless the deployment goes live. */
export async function follow(
  session: Session,
  queued: DeploymentView,
  { detach }: FollowOptions,
): Promise<void> {
  const { api, out } = session;
  const readApp = (): Promise<AppView> => api.call("GET", `/api/apps/${queued.app_id}`);
  const before = await readApp();
  const title = `Deployment #${queued.number} of ${before.name}`;
  if (detach) return out.result({ app: before, deployment: queued }, `${title} is queued.`);
  const deployment = await awaitDeployment(session, before.name, queued);
  const app = await readApp();
  if (deployment.status === "handed_over")
    return out.result({ app, deployment }, `${title} was handed over to its cluster.`);
  if (wasReleased(deployment.status))
    return out.result({ app, deployment }, `${title} is live${app.kind === "web" ? ` at ${app.url}` : "."}`);
  out.result({ app, deployment });
  throw failure(
    `${title} ${deployment.status === "failed" ? "failed" : "was cancelled"}. ${deployment.error ?? ""}`,
  );
}

export async function restart(session: Session, options: FollowOptions): Promise<void> {
  const { id } = await session.app();
  await follow(session, await session.api.call("POST", `/api/apps/${id}/restart`), options);
}

export async function rollback(session: Session, options: FollowOptions, wanted?: string): Promise<void> {
  const app = await session.app();
  const all = await session.api.list<DeploymentView>(`/api/apps/${app.id}/deployments`, { limit: "500" });
  const target = all.find(({ id, number, status }) =>
    wanted ? [id, String(number), `#${number}`].includes(wanted) : status === "superseded",
  );
  if (!target) {
    throw failure(
      `${app.name} has no ${wanted ? `deployment ${wanted}` : "earlier release"}. See keelson status --app ${app.name}.`,
    );
  }
  const request = { deployment_id: target.id };
  await follow(session, await session.api.call("POST", `/api/apps/${app.id}/rollback`, request), options);
}
