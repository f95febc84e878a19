import type { MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { UploadCard } from "~/features/backups/restores/components/upload-card";
import { previewUpload } from "~/features/backups/restores/uploads";
import { getVolume } from "~/features/storage/volumes/manage";
import { PageHeader } from "~/ui/page";
import { titled } from "~/ui/paths";
import { pageLoader } from "~/web/pages";
import { uploadAction } from "~/web/uploads";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled("Upload", data?.name);

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  name: (await getVolume(platform, actor, id)).name,
  plan: await previewUpload(platform, actor, "volume", id),
}));

export const action = uploadAction("volume");

export default function VolumeUpload(): ReactElement {
  const { name, plan } = useLoaderData<typeof loader>();
  return (
    <>
      <PageHeader title={`Fill the volume ${name}`} />
      <UploadCard
        plan={plan}
        label="Archive"
        hint="A .tar or .tar.gz file. It is unpacked at the root of the volume."
        button="Upload and replace"
      />
    </>
  );
}
