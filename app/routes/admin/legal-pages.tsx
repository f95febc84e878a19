import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { authorize } from "~/features/identity/accounts/actor";
import { legalPages, readLegalPage, saveLegalPage, type LegalPage } from "~/features/identity/legal/pages";
import { TextArea } from "~/ui/fields";
import { Form } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { asInput, pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export const meta = fixedTitle("Edit pages");

export const loader = pageLoader(async ({ platform, actor }) => {
  authorize(actor, "administer");
  return {
    pages: await Promise.all(
      legalPages.map(async (page) => ({ page, text: await readLegalPage(platform, page) })),
    ),
  };
});

function saves(page: LegalPage): ReturnType<typeof savesEdits> {
  return savesEdits(
    async ({ platform }) => ({ text: await readLegalPage(platform, page) }),
    ({ platform, actor, form }) => saveLegalPage(platform, actor, page, asInput(form)).then(saying("Saved.")),
  );
}

export const action = pageAction({ privacy: saves("privacy"), terms: saves("terms") });

export default function EditPages(): ReactElement[] {
  return useLoaderData<typeof loader>().pages.map(({ page, text }) => (
    <Card key={page}>
      <Form intent={page} submit={`Save ${page}`}>
        <TextArea
          name="text"
          label={`Text of /${page}`}
          value={text}
          rows={12}
          hint='Leave a blank line between paragraphs, and begin a heading with "# ". Saving it empty restores the default.'
        />
      </Form>
    </Card>
  ));
}
