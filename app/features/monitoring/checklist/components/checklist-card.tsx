import { Link } from "@remix-run/react";
import { Circle, CircleCheck } from "lucide-react";
import type { ReactElement } from "react";
import { ActionButton } from "~/ui/form";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";
import type { Checklist } from "../checklist";

const steps = [
  { key: "deployed", name: "Deploy an app", why: "From a repository or an image.", to: paths.add },
  {
    key: "has_domain",
    name: "Add a custom domain",
    why: "Verify it with one DNS record.",
    to: paths.domains,
  },
  {
    key: "has_remote_backup",
    name: "Keep an off-site copy",
    why: "Add a destination, and back up to it.",
    to: paths.destinations,
  },
  {
    key: "passed_drill",
    name: "Pass a restore test",
    why: "Open a backup, and have Keelson restore it in a sandbox.",
    to: paths.history,
  },
] as const;

export function ChecklistCard({ checklist }: { checklist: Checklist }): ReactElement | null {
  const done = steps.filter(({ key }) => checklist[key]).length;
  if (checklist.hidden || done === steps.length) return null;
  const hide = (
    <ActionButton intent="hide_checklist" variant="quiet" label="Hide the first steps" small>
      Hide
    </ActionButton>
  );
  return (
    <Card title="First steps" description={`${done} of ${steps.length} done`} actions={hide}>
      <ol className="grid gap-4 sm:grid-cols-2 lg:grid-cols-4">
        {steps.map(({ key, name, why, to }) => (
          <li key={key} className="flex gap-2.5">
            {checklist[key] ? (
              <CircleCheck className="mt-0.5 text-good" />
            ) : (
              <Circle className="mt-0.5 text-muted" />
            )}
            <div>
              {checklist[key] ? (
                <p className="font-medium">{name}</p>
              ) : (
                <Link to={to} className="link font-medium">
                  {name}
                </Link>
              )}
              <p className="text-xs text-muted">{checklist[key] ? "Done" : why}</p>
            </div>
          </li>
        ))}
      </ol>
    </Card>
  );
}
