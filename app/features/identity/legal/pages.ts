import { eq } from "drizzle-orm";
import { body, text } from "~/base/input/fields";
import { parse } from "~/base/input/validation";
import { saveRow } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import type { BasicPlatform } from "~/features/platform";
import { authorize, type Actor } from "../accounts/actor";
import { pageTexts } from "./tables";

export const legalPages = ["privacy", "terms"] as const;
export type LegalPage = (typeof legalPages)[number];

export const pageTextSchema = body({
  text: text(100_000)
    .nullable()
    .describe('Paragraphs with a blank line between them; "# " begins a heading. Null restores the default.'),
});

const defaults: Record<LegalPage, string> = {
  privacy: `This installation of Keelson is run by its administrator, who decides how your data is used. Keelson sends nothing to its authors.

# What is stored

Your email address and name, a hash of your password, and the ids of the sign-in providers that you link. For each sign-in: its time, network address, approximate place and browser. A record of what you do, kept for a year. Your apps, with their source, variables and logs.

# Who can see it

Members of a workspace see its apps and its activity. The administrator has access to the server, and so to everything on it. If the administrator has turned on the look-up of places by ip-api.com, your network address is sent there when you sign in.

# Cookies

Cookies keep you signed in, and do nothing else.

# Deleting your data

You can delete your account in Settings. That removes the workspaces that only you own, with their apps. What you did in other people's workspaces stays in their activity.`,
  terms: `This installation of Keelson is run by its administrator, who has not published terms of their own. Until they do, these apply.

# Your apps

You keep all rights to what you deploy, and you are responsible for it. Do not use this service to break the law, to harm others, or to get around its limits.

# The service

It is provided as it is, with no promise that it stays available. Keep your own copy of anything that you cannot afford to lose. The administrator may suspend an account that breaks these terms.`,
};

export async function readLegalPage({ db }: Pick<BasicPlatform, "db">, page: LegalPage): Promise<string> {
  return (await db.select().from(pageTexts).where(eq(pageTexts.page, page)))[0]?.text ?? defaults[page];
}

export async function saveLegalPage(
  { db }: BasicPlatform,
  actor: Actor,
  page: LegalPage,
  input: unknown,
): Promise<string> {
  authorize(actor, "administer");
  const { text } = parse(pageTextSchema, input);
  return db.transaction(async (tx) => {
    if (text === null) await tx.delete(pageTexts).where(eq(pageTexts.page, page));
    else await saveRow(tx, pageTexts, { page }, { text });
    await appendEvent(tx, "page.edited", { by: actor }, { page });
    return readLegalPage({ db: tx }, page);
  });
}
