import type { ReactElement } from "react";
import type { AppView } from "~/features/apps/apps/view-schemas";
import { ActionButton } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Sentences } from "~/ui/page";
import { paths } from "~/ui/paths";

export function OutdatedRecipe({ app }: { app: AppView }): ReactElement | null {
  if (!app.outdated_recipe) return null;
  return (
    <Notice tone="warn" title="This app is built in a way that is known to be wrong">
      <Sentences of={app.outdated_recipe.faults} />
      <p>It stays that way until you switch. The latest recipes would build it like this:</p>
      <Sentences of={app.outdated_recipe.latest_plan} />
      <div className="flex flex-wrap items-center gap-x-3 gap-y-1.5">
        <ActionButton intent="latest_recipes" action={paths.app(app.id)} small>
          Switch to the latest recipes
        </ActionButton>
        <p className="text-muted">
          {app.status === "stopped"
            ? "This applies from the next deploy."
            : "This builds the live code again."}{" "}
          You can switch back in the settings.
        </p>
      </div>
    </Notice>
  );
}
