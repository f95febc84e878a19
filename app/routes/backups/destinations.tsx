import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { DestinationCard, DestinationTable } from "~/features/storage/destinations/components/destinations";
import { listDestinations } from "~/features/storage/destinations/manage";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { addDestination } from "~/web/backup-forms";
import { pageAction, pageLoader } from "~/web/pages";

export const meta = fixedTitle("Destinations", "Backups");

export const loader = pageLoader(async ({ platform, actor }) => ({
  destinations: await listDestinations(platform, actor, "workspace"),
}));

export const action = pageAction({ save_destination: addDestination("workspace") });

export default function Destinations(): ReactElement {
  return (
    <>
      <Card flush>
        <DestinationTable {...useLoaderData<typeof loader>()} />
      </Card>
      <DestinationCard />
    </>
  );
}
