import { forbidden } from "~/base/errors";
import type { EventScope } from "~/base/state/events";
import type { Role, Theme } from "./roles";

/** Where a request comes from. */
export interface Device {
  address: string | null;
  userAgent: string | null;
}

/** Who is asking, and in which workspace. Every use case takes one, and scopes each id to that workspace. */
export interface Actor {
  userId: string;
  email: string;
  name: string | null;
  theme: Theme;
  isAdmin: boolean;
  workspaceId: string;
  workspaceName: string;
  role: Role;
  ownersSuspended: boolean;
  /** The sign-in session or API token that was presented. */
  credential: { kind: "session" | "token"; id: string; readOnly: boolean; expiresAt: Date | null };
  address: string | null;
}

/** The user who requested work that continues after their request has ended. */
export type Requester = Pick<Actor, "userId" | "address" | "workspaceId" | "workspaceName">;

export function requesterOf({ userId, address, workspaceId, workspaceName }: Actor): Requester {
  return { userId, address, workspaceId, workspaceName };
}

/** Any member may read. Everything else needs one of these permissions. */
export type Permission =
  | "read_secrets"
  | "write"
  /** The workspace itself and its members. */
  | "manage"
  /** The actor's own account. */
  | "account"
  /** Actions beyond a single workspace. They need a browser session, because a token is bound to one workspace. */
  | "browser"
  | "administer";

/** Why the actor lacks a permission, or null if they have it. */
export function obstacle({ role, isAdmin, credential }: Actor, permission: Permission): string | null {
  if (permission === "administer" && !isAdmin) return "Only administrators may do that.";
  if (credential.readOnly)
    return "This token is read-only: it changes nothing and sees no secret. Use a full token.";
  if (permission === "browser" && credential.kind === "token")
    return "A token is bound to one workspace. Do that in the dashboard.";
  if (permission === "manage" && role !== "owner") return "Only an owner of this workspace may do that.";
  if ((permission === "write" || permission === "read_secrets") && role === "viewer") {
    return "Viewers change nothing and see no secret. Ask an owner of this workspace for another role.";
  }
  return null;
}

export function may(actor: Actor, permission: Permission): boolean {
  return obstacle(actor, permission) === null;
}

export function authorize(actor: Actor, permission: Permission): void {
  const reason = obstacle(actor, permission);
  if (reason) throw forbidden(reason);
}

/** For an event about what a user did to their own account. */
export function ownAccount(by: Pick<Actor, "userId" | "address">): EventScope {
  return { accountId: by.userId, by };
}

export function inWorkspace(by: Pick<Actor, "userId" | "address" | "workspaceId">): EventScope {
  return { workspaceId: by.workspaceId, by };
}
