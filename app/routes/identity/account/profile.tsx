import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { Monitor, Moon, Sun } from "lucide-react";
import type { ReactElement } from "react";
import { CurrentPasswordField } from "~/features/identity/accounts/components/credentials";
import { sessionCookie } from "~/features/identity/accounts/identify";
import {
  deleteAccount,
  solelyOwned,
  updatePreferences,
  updateProfile,
} from "~/features/identity/accounts/profile";
import { readUser } from "~/features/identity/accounts/users";
import { DeletionCard } from "~/ui/confirm";
import { FieldGrid, TextField } from "~/ui/fields";
import { Form, Submit } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { asInput, pageAction, pageLoader, savesEdits } from "~/web/pages";
import { clearCookie } from "~/web/visit";

export const meta = fixedTitle("Profile");

export const loader = pageLoader(async ({ platform, actor }) => {
  const [{ name, email, theme, passwordHash }, doomed] = await Promise.all([
    readUser(platform.db, actor.userId),
    solelyOwned(platform.db, actor),
  ]);
  return { name, email, theme, hasPassword: passwordHash !== null, doomed };
});

export const action = pageAction({
  profile: savesEdits(
    ({ platform, actor }) => readUser(platform.db, actor.userId).then(({ name, email }) => ({ name, email })),
    async ({ platform, actor, form }) => {
      await updateProfile(platform, actor, asInput(form));
    },
  ),
  async theme({ platform, actor, form }) {
    await updatePreferences(platform, actor, form);
  },
  async delete(visit) {
    await deleteAccount(visit.platform, visit.actor, visit.form);
    await clearCookie(visit, sessionCookie(visit.platform.config));
    return redirect(paths.home);
  },
});

const themes = [
  { id: "system", name: "System", icon: Monitor },
  { id: "light", name: "Light", icon: Sun },
  { id: "dark", name: "Dark", icon: Moon },
];

export default function Profile(): ReactElement {
  const { name, email, theme, hasPassword, doomed } = useLoaderData<typeof loader>();
  return (
    <>
      <Card title="Profile">
        <Form intent="profile" submit="Save profile">
          <FieldGrid>
            <TextField name="name" label="Name" value={name} autoComplete="name" />
            <TextField name="email" label="Email" type="email" value={email} required />
            {hasPassword && <CurrentPasswordField hint="Needed only to change the address." />}
          </FieldGrid>
        </Form>
      </Card>
      <Card title="Theme" description="It follows you to every browser.">
        <Form intent="theme" className="flex gap-2">
          {themes.map(({ id, name, icon: Icon }) => (
            <Submit
              key={id}
              name="theme"
              value={id}
              variant={id === theme ? "primary" : "plain"}
              aria-pressed={id === theme}
            >
              <Icon /> {name}
            </Submit>
          ))}
        </Form>
      </Card>
      <DeletionCard
        thing="account"
        name={email}
        consequence="The workspaces that only you own are erased with it, for their other members too."
      >
        <ul className="list-disc pl-5 empty:hidden">
          {doomed.map(({ id, name, apps }) => (
            <li key={id}>{`${name}, with ${apps === 1 ? "1 app" : `${apps} apps`}`}</li>
          ))}
        </ul>
      </DeletionCard>
    </>
  );
}
