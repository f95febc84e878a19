import { redirect } from "@remix-run/node";
import { settleRestore } from "~/features/backups/restores/requests";
import { paths } from "~/ui/paths";
import { filled, type SignedIn } from "./pages";

/** A form's choices as the API takes them. Its `part` is `volume:NAME`, `database:NAME` or `configuration`. */
export function restoreInputOf({ part = "", ...choices }: Record<string, string>): Record<string, unknown> {
  const [kind = "", only = true] = part.split(":");
  return { ...choices, ...(kind && { [kind]: only }) };
}

/** Checks the choices, so that a fault stands beside its field, and leads on to the page with their plan. */
export async function reviewRestore(
  { platform, actor, id }: SignedIn,
  form: Record<string, string>,
): Promise<Response> {
  const choices = filled(form);
  await settleRestore(platform, actor, id, restoreInputOf(choices));
  return redirect(paths.restore(id, choices));
}
