import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { appNames } from "~/features/apps/apps/queries";
import { ScheduleFields, ScheduleTable } from "~/features/backups/schedules/components/schedules";
import { listSchedules } from "~/features/backups/schedules/manage";
import { defaultRetention } from "~/features/storage/destinations/defaults";
import { listDestinations } from "~/features/storage/destinations/manage";
import { SelectField } from "~/ui/fields";
import { Form } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { addSchedule } from "~/web/backup-forms";
import { pageAction, pageLoader } from "~/web/pages";

export const meta = fixedTitle("Schedules", "Backups");

export const loader = pageLoader(async ({ platform, actor }) => ({
  schedules: await listSchedules(platform, actor, "workspace"),
  destinations: await listDestinations(platform, actor, "workspace"),
  apps: await appNames(platform, actor),
  retention: defaultRetention,
}));

export const action = pageAction({ add: addSchedule("workspace") });

const kinds = [
  { id: "backup", name: "Backs up" },
  { id: "drill", name: "Tests the latest backups by restoring them" },
  { id: "prune", name: "Prunes: frees the space of expired backups" },
  { id: "check", name: "Checks destinations for damage" },
];

export default function Schedules(): ReactElement {
  const { schedules, destinations, apps, retention } = useLoaderData<typeof loader>();
  return (
    <>
      <Card
        title="Schedules"
        description="Besides backups and restore tests, each destination is checked for damage and pruned, which frees the space of expired backups."
        flush
      >
        <ScheduleTable schedules={schedules} destinations={destinations} />
      </Card>
      <Card title="Add a schedule">
        <Form intent="add" submit="Add schedule" variant="primary">
          <ScheduleFields
            schedule={{ retention, destination_ids: destinations.map(({ id }) => id) }}
            destinations={destinations}
            apps={apps}
          >
            <SelectField name="kind" label="What it does" options={kinds} />
          </ScheduleFields>
        </Form>
      </Card>
    </>
  );
}
