import type { ApplicationState, Argo } from "~/adapters/kubernetes/argo";
import { rootNameOf } from "~/adapters/kubernetes/names";
import { failure, isUserError } from "~/base/errors";
import { counted } from "~/base/text";
import { second, sleep } from "~/base/time";
import type { Attempt } from "../deployments/attempt";
import type { Placed } from "./location";
import { namesOf } from "./plan";
import { judge, sameAs, type Verdict } from "./verdict";

/** How long Argo CD may be out of reach before a deployment is handed over unconfirmed. */
const patienceMs = 10 * second;

function describe(state: ApplicationState | undefined): string {
  if (!state) return "Argo CD has no Application for the app yet. The cluster's root Application makes it.";
  const at = state.revision ? ` at ${state.revision.slice(0, 7)}` : "";
  return [`Argo CD: ${state.sync}${at}, ${state.health}.`, ...state.remarks].join(" ");
}

/** Resolves to Argo CD's word once it reports the commit synced and healthy, or to why it could not be asked. */
export async function awaitSync(
  { platform, log }: Attempt,
  placed: Placed,
  { argo, commit, seconds }: { argo: Argo; commit: string; seconds: number },
  signal: AbortSignal,
): Promise<{ state: ApplicationState } | { unconfirmed: string }> {
  const { name } = namesOf(placed.app);
  const isSame = sameAs(platform, placed, commit);
  let repositoryFault: Error | undefined;
  const isOurs: typeof isSame = (revision) =>
    isSame(revision).catch((error: Error) => Promise.reject((repositoryFault = error)));
  const began = Date.now();
  let [heardAt, said, isRefreshed, isRootRefreshed] = [began, "", false, false];

  async function look(): Promise<{ state?: ApplicationState; verdict: Verdict }> {
    const state = await argo.application(name, { refresh: !isRefreshed });
    isRefreshed = Boolean(state);
    if (!state && !isRootRefreshed) {
      isRootRefreshed = true;
      if (!(await argo.application(rootNameOf(placed.cluster.id), { refresh: true }))) {
        const why = "Argo CD lacks the cluster's root Application. An administrator must apply it once.";
        return { verdict: { is: "failed", why } };
      }
    }
    return { state, verdict: state ? await judge(state, isOurs) : { is: "waiting" } };
  }

  for (;;) {
    repositoryFault = undefined;
    const seen = await look().catch((error: unknown) => {
      if (signal.aborted || !isUserError(error)) throw error;
      return error.message;
    });
    const words = typeof seen === "string" ? seen : describe(seen.state);
    if (words !== said) log.write((said = words));
    if (typeof seen === "string") {
      if (Date.now() - heardAt > patienceMs)
        return repositoryFault ? Promise.reject(repositoryFault) : { unconfirmed: seen };
    } else {
      heardAt = Date.now();
      if (seen.verdict.is === "failed") throw failure(seen.verdict.why);
      if (seen.verdict.is === "healthy" && seen.state) return { state: seen.state };
      if (Date.now() - began > seconds * second)
        throw failure(
          `Argo CD did not report ${commit.slice(0, 7)} synced and healthy within ${counted(seconds, "second")}.`,
        );
    }
    await sleep(Math.min(3 * second, 200 + (Date.now() - began) / 10), signal);
    signal.throwIfAborted();
  }
}
