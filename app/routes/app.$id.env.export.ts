import { redirect, type LoaderFunctionArgs } from "@remix-run/node";
import { exportVariables } from "~/features/variables/edit";
import { paths } from "~/ui/paths";
import { errorResponse } from "~/web/api/errors";
import { pageAction } from "~/web/pages";

export function loader({ params }: LoaderFunctionArgs): Response {
  return redirect(paths.app(encodeURIComponent(params.id ?? ""), "env"));
}

// By POST, because it is recorded as a read of every value.
export const action = pageAction({
  async export({ platform, actor, id }) {
    const headers = {
      "content-type": "application/octet-stream",
      "content-disposition": 'attachment; filename="variables.env"',
    };
    // This route has no page on which to show a refusal.
    return exportVariables(platform, actor, id).then(
      (content) => new Response(content, { headers }),
      (error: unknown) => errorResponse(error, platform.log),
    );
  },
});
