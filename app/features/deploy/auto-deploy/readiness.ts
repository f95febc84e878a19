import type { AutoDeployView } from "./schemas";

export interface PushFacts extends Pick<AutoDeployView, "enabled" | "poll" | "has_secret" | "hook"> {
  repoUrl: string | null;
  isStopped: boolean;
  /** Keelson's own address, if the git host cannot reach it. */
  unreachableUrl: string | null;
  /** Whether any delivery signed with the current secret has arrived. */
  hasSigned: boolean;
  hasRefused: boolean;
}

/** Why pushes cannot deploy although auto-deploy is on, and what to do about it. Null if they can. */
export function autoDeployProblem(facts: PushFacts): string | null {
  const { hook, repoUrl } = facts;
  if (!facts.enabled || !repoUrl) return null;
  if (facts.isStopped) return "The app is stopped, and a push does not start it. Start it first.";
  if (facts.poll || hook.status === "registered" || (hook.status === "pending" && !hook.error)) return null;
  if (facts.hasSigned) return null;
  if (repoUrl.startsWith("/")) return "A folder on this machine sends no webhooks. Turn on polling.";
  if (facts.unreachableUrl)
    return `The git host cannot reach Keelson at ${facts.unreachableUrl}, so no webhook can arrive. Turn on polling.`;
  if (hook.status !== "manual")
    return "The webhook is not registered at the git host. Register it again, add it by hand, or turn on polling.";
  if (!facts.has_secret)
    return "There is no webhook yet, and polling is off. Make a secret and add the webhook at your git host, or turn on polling.";
  return facts.hasRefused
    ? "Deliveries have arrived, but none with this secret. Put it into the webhook at your git host, or replace it in both places."
    : "Nothing has arrived with this secret yet. Add the webhook at your git host and send a test from there, or turn on polling.";
}
