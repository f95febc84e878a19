import { useOutletContext, type MetaFunction } from "@remix-run/react";
import { titled } from "~/ui/paths";
import type { AppView } from "../view-schemas";

/** The app whose tab is showing. */
export function useApp(): AppView {
  return useOutletContext<AppView>();
}

export function tabTitle(tab?: string): MetaFunction {
  return ({ matches }) => {
    const loaded = matches.find(({ id }) => id === "routes/apps/app/layout")?.data as
      { app: AppView } | undefined;
    return titled(tab, loaded?.app.name);
  };
}
