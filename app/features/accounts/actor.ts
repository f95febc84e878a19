import { UserError } from "~/base/errors";
import type { Role } from "./tables";

/** Who is asking, and in which workspace. Every use case takes one, and scopes each id to that workspace. */
export interface Actor {
  userId: string;
  email: string;
  isAdmin: boolean;
  workspaceId: string;
  workspaceName: string;
  role: Role;
  /** The sign-in session or API token that was presented. */
  credential: { kind: "session" | "token"; id: string };
  address: string | null;
}

/** Any member may read. These ask for more. */
export type Permission = "read_secrets" | "write";

const rolesWith: Record<Permission, Role[]> = {
  read_secrets: ["owner", "member"],
  write: ["owner", "member"],
};

export function may(actor: Actor, permission: Permission): boolean {
  return rolesWith[permission].includes(actor.role);
}

export function authorize(actor: Actor, permission: Permission): void {
  if (may(actor, permission)) return;
  throw new UserError(
    "forbidden",
    `A ${actor.role} of this workspace may not do that. Ask one of its owners.`,
  );
}
