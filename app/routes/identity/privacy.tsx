import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { LegalText } from "~/features/identity/legal/components/legal-text";
import { readLegalPage } from "~/features/identity/legal/pages";
import { fixedTitle } from "~/ui/paths";
import { openLoader } from "~/web/pages";

export const meta = fixedTitle("Privacy");

export const loader = openLoader(async ({ platform }) => ({
  text: await readLegalPage(platform, "privacy"),
}));

export default function Privacy(): ReactElement {
  return <LegalText title="Privacy" text={useLoaderData<typeof loader>().text} />;
}
