export type AppTab = "deployments" | "logs" | "env" | "settings";

export const paths = {
  home: "/",
  login: "/login",
  logout: "/logout",
  apps: "/apps",
  add: "/add",
  tokens: "/settings/tokens",
  app: (id: string, tab?: AppTab): string => `/app/${id}${tab ? `/${tab}` : ""}`,
  deployment: ({ app_id, id }: { app_id: string; id: string }): string => `/app/${app_id}/deployments/${id}`,
};

export function titled(...parts: (string | undefined)[]): { title: string }[] {
  return [{ title: [...parts.filter(Boolean), "Keelson"].join(" · ") }];
}
