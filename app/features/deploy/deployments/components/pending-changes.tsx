import type { ReactElement } from "react";
import { ActionButton } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Sentences } from "~/ui/page";
import { paths } from "~/ui/paths";
import { describeChange, latestCodeOf } from "../pending-wording";
import type { LiveRelease } from "../release-schemas";

/** What is saved and not live, with the button that releases it on the live code. */
export function PendingChanges({
  app,
  release: { live, pending },
}: {
  app: Parameters<typeof latestCodeOf>[0] & { id: string; status: string };
  release: LiveRelease;
}): ReactElement | null {
  if (!live || pending.length === 0) return null;
  const onLiveCode = pending.filter(({ needs }) => needs !== "deploy");
  const withNewCode = pending.filter(({ needs }) => needs === "deploy");
  const needsBuild = onLiveCode.some(({ needs }) => needs === "build");
  const { commit } = live.deployment;
  const code = commit ? `the live commit, ${commit.slice(0, 7)}` : "the live code";
  return (
    <Notice tone="warn" title="Saved, and not live yet">
      {onLiveCode.length > 0 && <Sentences of={onLiveCode.map(describeChange)} />}
      {onLiveCode.length > 0 && app.status !== "deploying" && (
        <div className="flex flex-wrap items-center gap-x-3 gap-y-1.5">
          <ActionButton intent="release" action={paths.app(app.id)} small>
            {needsBuild ? "Deploy to apply" : "Restart to apply"}
          </ActionButton>
          <p className="text-muted">
            This {needsBuild ? "rebuilds" : "keeps"} {code}, and ships no new code.
            {app.status === "stopped" && " It also starts the app."}
          </p>
        </div>
      )}
      {withNewCode.length > 0 && (
        <>
          <p>These wait for Deploy latest, which ships new code, {latestCodeOf(app)}:</p>
          <Sentences of={withNewCode.map(describeChange)} />
        </>
      )}
    </Notice>
  );
}
