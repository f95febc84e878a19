import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { appChangeObstacle } from "~/features/apps/apps/access";
import { appNames } from "~/features/apps/apps/queries";
import { VolumeFields, VolumeTable } from "~/features/storage/volumes/components/volumes";
import { createVolume, listVolumes } from "~/features/storage/volumes/manage";
import { Form, Obstacle } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { SectionHeader } from "~/ui/sections";
import { asInput, pageAction, pageLoader, saying } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Volumes");

export const loader = pageLoader(async ({ platform, actor }) => ({
  volumes: await listVolumes(platform, actor),
  apps: await appNames(platform, actor),
  obstacle: appChangeObstacle(platform, actor),
}));

export const action = pageAction({
  add: ({ platform, actor, form }) =>
    createVolume(platform, actor, { ...asInput(form), refill: "refill" in form }).then(saying("Added.")),
});

export default function Volumes(): ReactElement {
  const { volumes, apps, obstacle } = useLoaderData<typeof loader>();
  return (
    <Obstacle.Provider value={obstacle}>
      <SectionHeader
        title="Volumes"
        description={obstacle ?? "Folders whose files are kept across deploys, and backed up."}
      />
      <Card flush>
        <VolumeTable volumes={volumes} />
      </Card>
      <Card title="Add a volume">
        <Form intent="add" clearsOnSuccess submit="Add volume" variant="primary">
          <VolumeFields apps={apps} />
        </Form>
      </Card>
    </Obstacle.Provider>
  );
}
