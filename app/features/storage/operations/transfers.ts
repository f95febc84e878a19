import { UserError } from "~/base/errors";
import type { Actor } from "~/features/identity/accounts/actor";

const maxAtOnce = 8;
const running = new Map<string, number>();

/** Uploads, downloads, listings and tests each run a program outside the queue, so a workspace gets only a few at a time. */
export async function duringTransfer<T>({ workspaceId }: Actor, work: () => Promise<T>): Promise<T> {
  const count = (change: number): void => {
    const now = (running.get(workspaceId) ?? 0) + change;
    if (now > 0) running.set(workspaceId, now);
    else running.delete(workspaceId);
  };
  if ((running.get(workspaceId) ?? 0) >= maxAtOnce)
    throw new UserError(
      "rate_limited",
      `This workspace has ${maxAtOnce} uploads, downloads or tests under way, which is the limit. Let one end first.`,
      undefined,
      10,
    );
  count(1);
  return work().finally(() => count(-1));
}
