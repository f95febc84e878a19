import { redirect, type MetaFunction } from "@remix-run/node";
import { Form as GetForm, Link, useLoaderData, useNavigation } from "@remix-run/react";
import { RefreshCw, Rocket } from "lucide-react";
import type { ReactElement } from "react";
import { sha256 } from "~/base/crypto";
import { authorizeAppChange } from "~/features/apps/access";
import { frameworkChoices } from "~/features/apps/schemas";
import { builderChoices } from "~/features/builders/manage";
import { imageObstacle } from "~/features/builds/choices";
import { PipelineFields } from "~/features/builds/components/pipeline-fields";
import { TargetField } from "~/features/clusters/components/target-field";
import { clusterChoices } from "~/features/clusters/manage";
import {
  CheckoutFields,
  LaunchFields,
  NameField,
  flagSettings,
  numberSettings,
  ServingFields,
  VariablesFold,
} from "~/features/lifecycle/components/setting-fields";
import { createApp } from "~/features/lifecycle/configure";
import { RegionField } from "~/features/nodes/components/region-field";
import { regionNames } from "~/features/nodes/regions";
import { inspectRepository, type Inspection } from "~/features/sources/inspect";
import { readEnvText } from "~/features/variables/edit";
import { offersGroup, VolumeOffers } from "~/features/volumes/components/volume-offers";
import { volumesAt } from "~/features/volumes/offers";
import { Button } from "~/ui/button";
import { FieldGrid, Fold, SelectField, TextArea, TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Failure } from "~/ui/notice";
import { Card, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { asInput, filled, pageAction, pageLoader, ticked, withoutGroup } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta: MetaFunction = () => titled("Review", "Add app");

const commands = {
  install_command: "Install command",
  build_command: "Build command",
  start_command: "Start command",
  release_command: "Release command",
} as const;
const detectedFields = [...(Object.keys(commands) as (keyof typeof commands)[]), "dockerfile"] as const;

/** As the API names it in an error. */
const volumePath = "volumes.0.path";

function markOf(name: string, value: string): string {
  return sha256(`${name} ${value.replaceAll("\r\n", "\n").trim()}`).slice(0, 16);
}

export const loader = pageLoader(async ({ platform, actor, query }) => {
  authorizeAppChange(platform, actor);
  if (!query.repo_url) throw redirect(paths.add);
  const {
    repo_url = "",
    git_account_id = "",
    branch = "",
    root_dir = "",
    framework = "",
    dockerfile_path = "",
  } = query;
  const choices = filled({ framework, dockerfile_path });
  const found = await inspectRepository(platform, actor, {
    ...filled({ repo_url, git_account_id, branch, root_dir }),
    ...choices,
  });
  const detected = detectedFields.map((name) => markOf(name, found.build?.[name] ?? "")).join();
  const builders = imageObstacle(platform) ? null : await builderChoices(platform);
  return {
    found,
    choices,
    detected,
    builders,
    frameworks: frameworkChoices,
    regions: await regionNames(platform.db),
    clusters: await clusterChoices(platform),
  };
});

export const action = pageAction({
  async add({ platform, actor, form: sent }) {
    const {
      env = "",
      detected = "",
      submodules,
      lfs,
      [volumePath]: mountPath,
      ...form
    } = withoutGroup(sent, offersGroup);
    // What was left as detected is not stored, so that it follows the repository as that changes.
    const changed = Object.entries(form).filter(([name, value]) => !detected.includes(markOf(name, value)));
    const typed = mountPath?.trim();
    const offered = volumesAt(ticked(sent, offersGroup), typed ? ["data"] : []);
    const { deployment } = await createApp(platform, actor, {
      ...asInput(filled(Object.fromEntries(changed)), numberSettings, flagSettings),
      submodules: submodules !== undefined,
      lfs: lfs !== undefined,
      scan_ignore_unfixed: "scan_ignore_unfixed" in form,
      env: readEnvText(env).values,
      volumes: typed
        ? [{ name: "data", path: typed }, ...offered.filter(({ path }) => path !== typed)]
        : offered,
    });
    return redirect(paths.deployment(deployment));
  },
});

function sourceOf({ repo_url, git_account_id }: Inspection): Record<string, string> {
  return { repo_url, git_account_id: git_account_id ?? "" };
}

function SourceForm(): ReactElement {
  const { found, choices, frameworks } = useLoaderData<typeof loader>();
  const isBusy = useNavigation().state !== "idle";
  return (
    <GetForm method="get" className="space-y-4">
      {Object.entries(sourceOf(found)).map(([name, value]) => (
        <input key={name} type="hidden" name={name} value={value} />
      ))}
      {/* With JavaScript a change takes effect at once, so that nobody deploys before it has. */}
      <div
        onChange={({ target }) => target instanceof HTMLSelectElement && target.form?.requestSubmit()}
        onBlur={({ target }) =>
          target instanceof HTMLInputElement &&
          target.value !== target.defaultValue &&
          target.form?.requestSubmit()
        }
      >
        <FieldGrid>
          <TextField
            name="branch"
            label="Branch"
            value={found.branch}
            list="branches"
            placeholder="The repository's default"
            code
          />
          <TextField
            name="root_dir"
            label="Root folder"
            value={found.root_dir}
            placeholder="The repository's top"
            code
          />
          <SelectField
            name="framework"
            label="Framework"
            value={choices.framework}
            options={[{ id: "", name: "Detect it" }, ...frameworks]}
          />
          <TextField
            name="dockerfile_path"
            label="Dockerfile path"
            value={choices.dockerfile_path}
            placeholder="Dockerfile"
            code
          />
        </FieldGrid>
      </div>
      <datalist id="branches">
        {found.branches.map((name) => (
          <option key={name} value={name} />
        ))}
      </datalist>
      <Button type="submit" disabled={isBusy}>
        <RefreshCw /> {isBusy ? "Looking…" : "Apply and detect again"}
      </Button>
    </GetForm>
  );
}

export default function Review(): ReactElement {
  const { found, choices, detected, builders, regions, clusters } = useLoaderData<typeof loader>();
  const { build } = found;
  const isBusy = useNavigation().state !== "idle";
  const about = {
    ...sourceOf(found),
    branch: found.branch ?? "",
    root_dir: found.root_dir ?? "",
    ...choices,
    detected,
  };
  const shownCommands = Object.entries(commands).filter(
    ([name]) => build?.framework.id !== "dockerfile" || /start|release/.test(name),
  );
  return (
    <div key={JSON.stringify(about)} className="max-w-3xl space-y-6">
      <PageHeader
        title="Review and deploy"
        description={
          <>
            <code className="text-[13px] wrap-anywhere">{found.repo_url}</code>{" "}
            <Link to={paths.add} className="link">
              Choose another.
            </Link>
          </>
        }
      />
      {found.problem && (
        <Failure
          title={
            found.commit_message === null
              ? "The repository could not be read"
              : "Keelson cannot tell how to build this"
          }
          reason={found.problem}
        >
          {found.commit_message === null && (
            <Link to={paths.git} className="link">
              Open the Git page
            </Link>
          )}
        </Failure>
      )}
      <Card
        title="Source"
        description={
          found.commit_message && <span className="wrap-anywhere">Latest commit: {found.commit_message}</span>
        }
      >
        <SourceForm />
      </Card>
      <Card
        title={<span>Build and run{build && <Badge>{build.framework.name}</Badge>}</span>}
        description="What you leave as it is goes on being detected at each deploy."
      >
        <Form intent="add" about={about}>
          <NameField placeholder={found.name} />
          {regions.length > 1 && <RegionField regions={regions} />}
          <TargetField clusters={clusters} />
          <FieldGrid>
            {shownCommands.map(([name, label]) => (
              <TextArea
                key={name}
                name={name}
                label={label}
                value={build?.[name as keyof typeof commands]}
                placeholder="None"
                rows={2}
                code
              />
            ))}
          </FieldGrid>
          {build?.dockerfile && (
            <Fold title="Dockerfile" names={["dockerfile"]}>
              <TextArea
                name="dockerfile"
                label="Dockerfile text"
                value={build.dockerfile}
                hint="If you change it, Keelson keeps your text and builds with it, in place of the install and build commands."
                rows={16}
                wrap="off"
                code
              />
            </Fold>
          )}
          <VolumeOffers folders={build?.volume_paths ?? []} />
          <VariablesFold />
          <Fold title="Storage" names={[volumePath]}>
            <TextField
              name={volumePath}
              label="Folder to keep"
              placeholder="/data"
              hint="What the app writes here outlives deploys and is backed up. Anything else is lost at the next deploy."
              code
            />
          </Fold>
          <Fold title="More settings" names={["kind", "port", "health_path", "builder", "scan"]}>
            <FieldGrid>
              <ServingFields />
              {build?.framework.id === "dockerfile" && <LaunchFields />}
            </FieldGrid>
            <CheckoutFields />
            {builders && <PipelineFields builders={builders} />}
          </Fold>
          <Outcome />
          <div className="border-t pt-4">
            <Submit disabled={isBusy}>
              <Rocket /> {found.problem ? "Deploy anyway" : "Deploy"}
            </Submit>
          </div>
        </Form>
      </Card>
    </div>
  );
}
