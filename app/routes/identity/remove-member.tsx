import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { Confirmation } from "~/features/control/change-plans/components/plan";
import type { PlannedChange } from "~/features/control/change-plans/plan";
import { titleOf } from "~/features/control/change-plans/wording";
import { may } from "~/features/identity/accounts/actor";
import { findMember, previewRemoval, removeMember } from "~/features/identity/workspaces/members";
import { Checkbox } from "~/ui/fields";
import { Card, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { pageAction, pageLoader, ticked } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta: MetaFunction<typeof loader> = ({ data }) =>
  titled(data?.isMe ? "Leave" : "Remove", "Members");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  plan: await previewRemoval(platform, actor, id),
  email: (await findMember(platform.db, actor, id)).email,
  isMe: id === actor.userId,
  mayPause: may(actor, "write"),
}));

export const action = pageAction({
  async remove({ platform, actor, id, form }) {
    await removeMember(platform, actor, id, { plan: form.plan, pause: ticked(form, "pause") });
    return redirect(id === actor.userId ? paths.workspaces : paths.workspace);
  },
});

function pauseChoice(one: PlannedChange): ReactElement | null {
  return one.action === "keep" ? (
    <Checkbox name={`pause:${one.id}`} label={`Pause the ${titleOf(one)}`} />
  ) : null;
}

export default function RemoveMember(): ReactElement {
  const { plan, email, isMe, mayPause } = useLoaderData<typeof loader>();
  return (
    <>
      <PageHeader
        title={isMe ? "Leave this workspace?" : `Remove ${email}?`}
        description="Rejoining needs a new invitation. Anything that a member has set up keeps working, unless you pause it."
      />
      <Card>
        <Confirmation
          intent="remove"
          plan={plan}
          choice={mayPause ? pauseChoice : undefined}
          button={isMe ? "Leave workspace" : "Remove member"}
          back={paths.workspace}
        />
      </Card>
    </>
  );
}
