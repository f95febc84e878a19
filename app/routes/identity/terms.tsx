import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { LegalText } from "~/features/identity/legal/components/legal-text";
import { readLegalPage } from "~/features/identity/legal/pages";
import { fixedTitle } from "~/ui/paths";
import { openLoader } from "~/web/pages";

export const meta = fixedTitle("Terms");

export const loader = openLoader(async ({ platform }) => ({ text: await readLegalPage(platform, "terms") }));

export default function Terms(): ReactElement {
  return <LegalText title="Terms" text={useLoaderData<typeof loader>().text} />;
}
