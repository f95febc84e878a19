import { existsSync } from "node:fs";
import path from "node:path";
import { redirect, type MetaFunction } from "@remix-run/node";
import { Link, useLoaderData } from "@remix-run/react";
import { Rocket } from "lucide-react";
import type { ReactElement } from "react";
import { packageRoot } from "~/base/package-root";
import { appChangeObstacle } from "~/features/apps/access";
import { frameworkChoices } from "~/features/apps/schemas";
import {
  BuildFields,
  buildSettings,
  numberSettings,
  RepositoryPartFields,
  RunFields,
  runSettings,
} from "~/features/lifecycle/components/setting-fields";
import { createApp } from "~/features/lifecycle/configure";
import { readEnvText } from "~/features/variables/edit";
import { Fold, TextArea, TextField } from "~/ui/fields";
import { ActionButton, Form, Outcome, Submit } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Card, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { asInput, filled, pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction = () => titled("Add app");

export const loader = pageLoader(async ({ platform, actor, query }) => ({
  obstacle: appChangeObstacle(platform, actor),
  fromImage: query.source === "image",
  isAdmin: actor.isAdmin,
  // The example is deployed from Keelson's own clone.
  example:
    actor.isAdmin && existsSync(path.join(packageRoot, ".git"))
      ? { repo_url: packageRoot, root_dir: "examples/hello" }
      : null,
  frameworks: frameworkChoices,
}));

export const action = pageAction({
  async add({ platform, actor, form: { env = "", ...form } }) {
    const { deployment } = await createApp(platform, actor, {
      ...asInput(filled(form), numberSettings),
      env: readEnvText(env).values,
    });
    return redirect(paths.deployment(deployment));
  },
});

export default function AddApp(): ReactElement {
  const { fromImage, isAdmin, example, frameworks, obstacle } = useLoaderData<typeof loader>();
  const otherSource = fromImage ? (
    <Link to={paths.add} className="link">
      Use a git repository instead.
    </Link>
  ) : (
    <Link to="?source=image" className="link">
      Use a container image instead.
    </Link>
  );
  return (
    <div className="max-w-3xl space-y-6">
      <PageHeader
        title="Add an app"
        description={
          <>
            {fromImage
              ? "Keelson pulls the image and runs it."
              : "The address is enough: Keelson works out the rest."}{" "}
            {otherSource}
          </>
        }
      />
      {obstacle && (
        <Notice tone="info">
          <p>{obstacle}</p>
        </Notice>
      )}
      <Card>
        <Form intent="add" key={String(fromImage)}>
          {fromImage ? (
            <TextField
              name="image"
              label="Image"
              placeholder="nginx:1.27"
              hint="A public image, from Docker Hub or another registry."
              required
              autoFocus
              code
            />
          ) : (
            <>
              <TextField
                name="repo_url"
                label="Repository address"
                placeholder="https://github.com/owner/repository"
                hint={`A public repository${isAdmin ? ", or the absolute path of one on this server" : ""}.`}
                required
                autoFocus
                code
              />
              <RepositoryPartFields />
            </>
          )}
          <TextField
            name="name"
            label="Name"
            placeholder={fromImage ? "The image's name" : "The repository's name"}
            hint="The app's address is made from it, and stays if you rename the app."
          />
          <Fold title="Variables" names={[]}>
            <TextArea name="env" label="Contents of a .env file" placeholder="NAME=value" rows={5} code />
          </Fold>
          {!fromImage && (
            <Fold title="Build settings" names={buildSettings}>
              <BuildFields frameworks={frameworks} />
            </Fold>
          )}
          <Fold title="Run settings" names={runSettings}>
            <RunFields />
          </Fold>
          <Outcome />
          <div className="border-t pt-4">
            <Submit disabled={obstacle !== null}>
              <Rocket /> Deploy
            </Submit>
          </div>
        </Form>
      </Card>
      {example && !fromImage && (
        <Card>
          <div className="flex flex-wrap items-center justify-between gap-3">
            <p className="text-muted">Nothing at hand? Keelson comes with a small Node app.</p>
            <ActionButton intent="add" about={example}>
              Try the example
            </ActionButton>
          </div>
        </Card>
      )}
    </div>
  );
}
