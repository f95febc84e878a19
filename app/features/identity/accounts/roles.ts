/** From the least privileged to the most. */
export const roles = ["viewer", "member", "owner"] as const;
export type Role = (typeof roles)[number];

export const roleNames: Record<Role, string> = { viewer: "Viewer", member: "Member", owner: "Owner" };

export function rolesUpTo(role: Role): Role[] {
  return roles.slice(0, roles.indexOf(role) + 1);
}

export const themes = ["system", "light", "dark"] as const;
export type Theme = (typeof themes)[number];
