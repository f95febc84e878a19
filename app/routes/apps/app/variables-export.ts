import { redirect, type LoaderFunctionArgs } from "@remix-run/node";
import { exportVariables } from "~/features/apps/variables/edit";
import { paths } from "~/ui/paths";
import { attachment } from "~/web/api/download";
import { pageAction } from "~/web/pages";

export function loader({ params }: LoaderFunctionArgs): Response {
  return redirect(paths.app(encodeURIComponent(params.id ?? ""), "env"));
}

// By POST, because it is recorded as a read of every value.
export const action = pageAction({
  export: ({ platform, actor, id }) =>
    attachment("variables.env", exportVariables(platform, actor, id), platform.log),
});
