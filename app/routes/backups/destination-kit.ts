import { redirect, type LoaderFunctionArgs } from "@remix-run/node";
import { recoveryKit } from "~/features/storage/destinations/manage";
import { paths } from "~/ui/paths";
import { attachment } from "~/web/api/download";
import { pageAction } from "~/web/pages";

export function loader({ params }: LoaderFunctionArgs): Response {
  return redirect(paths.destination(encodeURIComponent(params.id ?? "")));
}

// By POST, because it is recorded as a read of the secrets.
export const action = pageAction({
  download: ({ platform, actor, id }) =>
    attachment("recovery-kit.sh", recoveryKit(platform, actor, id), platform.log),
});
