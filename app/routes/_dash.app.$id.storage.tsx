import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { useState, type ReactElement } from "react";
import { DatabasesCard } from "~/features/databases/components/databases";
import { createDatabase } from "~/features/databases/manage";
import { listDatabases } from "~/features/databases/views";
import { needsDocker } from "~/features/databases/store";
import { tabTitle, useApp } from "~/features/lifecycle/components/current-app";
import { FilesCard } from "~/features/volumes/components/files-card";
import { VolumeFields, VolumeTable } from "~/features/volumes/components/volumes";
import { deleteFile, getFile, listFiles, saveFile } from "~/features/volumes/files";
import { createVolume, listVolumes } from "~/features/volumes/manage";
import { Form, Outcome, Submit } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = tabTitle("Storage");

export const loader = pageLoader(async ({ platform, actor, id, query }) => ({
  volumes: await listVolumes(platform, actor, id),
  databases: await listDatabases(platform, actor, id),
  unavailable: platform.runtime.services ? null : needsDocker,
  files: await listFiles(platform, actor, id),
  open: query.file ? await getFile(platform, actor, id, query.file) : undefined,
}));

const restarts = "A running app restarts with it.";

export const action = pageAction({
  add_volume: ({ platform, actor, id, form }) =>
    createVolume(platform, actor, { ...form, app_id: id, refill: "refill" in form }).then(() => ({
      notice: `Added. ${restarts}`,
    })),
  add_database: ({ platform, actor, id, form }) =>
    createDatabase(platform, actor, { ...form, app_id: id }).then(() => ({})),
  save_file: ({ platform, actor, id, form: { name = "", ...form } }) =>
    saveFile(platform, actor, id, name, { ...form, executable: "executable" in form }).then(() => ({
      notice: `Saved. ${restarts}`,
    })),
  delete_file: ({ platform, actor, id, form }) =>
    deleteFile(platform, actor, id, form.name ?? "").then(() => redirect(paths.app(id, "storage"))),
});

export default function Storage(): ReactElement {
  const { volumes, databases, unavailable, files, open } = useLoaderData<typeof loader>();
  const unkept = useApp().unkept_paths;
  // A live refresh must not change the field under someone who has just read it.
  const [suggestedPath] = useState(unkept[0]);
  return (
    <>
      <Card title="Volumes" flush>
        <VolumeTable volumes={volumes} />
        <Form intent="add_volume" className="space-y-4 border-t p-5" clearsOnSuccess>
          {unkept.length > 0 && (
            <Notice tone="warn" title="A new volume starts without the app's present data">
              <p className="wrap-anywhere">
                Adding one restarts the app. As at every restart, what it has written to{" "}
                {unkept.join(" and ")} is then lost. Export what you need from the app first.
              </p>
            </Notice>
          )}
          <VolumeFields suggestedPath={suggestedPath} />
          <Outcome />
          <Submit variant="plain">Add volume</Submit>
        </Form>
      </Card>
      <DatabasesCard databases={databases} unavailable={unavailable} />
      <FilesCard files={files} open={open} />
    </>
  );
}
