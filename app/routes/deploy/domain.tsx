import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { RotateCw } from "lucide-react";
import type { ReactElement } from "react";
import { appChangeObstacle } from "~/features/apps/apps/access";
import { verifyDomain } from "~/features/deploy/domains/checks";
import { removeDomain, updateDomain } from "~/features/deploy/domains/claims";
import { AddressCard, CertificateCard, ProofCard } from "~/features/deploy/domains/components/domain-cards";
import { DomainStatus } from "~/features/deploy/domains/components/domain-list";
import { getDomain, webApps } from "~/features/deploy/domains/queries";
import type { DomainView } from "~/features/deploy/domains/schemas";
import { TextLink } from "~/ui/button";
import { Confirm } from "~/ui/confirm";
import { FieldGrid, SelectField } from "~/ui/fields";
import { ActionButton, Form, Obstacle } from "~/ui/form";
import { RefreshWithoutScript } from "~/ui/live";
import { Card, Facts, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { Age } from "~/ui/time";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction<typeof loader> = ({ data }) =>
  titled(data?.domain.unicode_hostname, "Domains");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  domain: await getDomain(platform, actor, id),
  apps: await webApps(platform, actor),
  obstacle: appChangeObstacle(platform, actor),
}));

const backTo = ({ id }: DomainView): Response => redirect(paths.domain(id));

export const action = pageAction({
  verify: ({ platform, actor, id }) => verifyDomain(platform, actor, id).then(backTo),
  primary: ({ platform, actor, id, form }) =>
    updateDomain(platform, actor, id, { primary: form.to === "true" }).then(backTo),
  move: ({ platform, actor, id, form }) =>
    updateDomain(platform, actor, id, { app_id: form.app_id }).then(backTo),
  remove: ({ platform, actor, id }) => removeDomain(platform, actor, id).then(() => redirect(paths.domains)),
});

function Actions({ domain }: { domain: DomainView }): ReactElement {
  return (
    <>
      <Confirm
        button="Remove"
        title={`Remove ${domain.unicode_hostname}?`}
        consequence="Visitors stop reaching the app by this name at once. If you add it again, you must verify it again."
        confirm="Remove domain"
        posts={{ intent: "remove" }}
      />
      <ActionButton intent="primary" about={{ to: String(!domain.primary) }}>
        {domain.primary ? "Stop redirecting here" : "Make primary"}
      </ActionButton>
      <ActionButton intent="verify" variant="primary">
        <RotateCw /> Check now
      </ActionButton>
    </>
  );
}

function roleOf({ verified, primary, redirects_to: target }: DomainView): string {
  if (!verified) return `Not routed${primary ? ", nor primary," : ""} until it is verified`;
  if (primary) return "Primary: the app's other domains redirect here";
  return target ? `Redirects to ${target}` : "Serves the app";
}

export default function DomainPage(): ReactElement {
  const { domain, apps, obstacle } = useLoaderData<typeof loader>();
  const others = apps.filter(({ id }) => id !== domain.app_id);
  return (
    <Obstacle.Provider value={obstacle}>
      {domain.checking && <RefreshWithoutScript />}
      <PageHeader
        title={domain.unicode_hostname}
        status={<DomainStatus domain={domain} />}
        description={obstacle}
        actions={<Actions domain={domain} />}
      />
      <Card>
        <Facts
          facts={{
            App: <TextLink to={paths.app(domain.app_id, "domains")}>{domain.app_name}</TextLink>,
            Address: domain.verified && (
              <a href={domain.url} target="_blank" rel="noreferrer" className="link">
                {domain.url}
              </a>
            ),
            Role: roleOf(domain),
            "Last checked":
              domain.checking || !domain.checked_at ? "Checking now" : <Age of={domain.checked_at} />,
          }}
        />
      </Card>
      <ProofCard domain={domain} />
      <AddressCard domain={domain} />
      <CertificateCard domain={domain} />
      {others.length > 0 && (
        <Card title="Move to another app" description="It stays verified, and keeps its certificate.">
          <Form intent="move" submit="Move domain">
            <FieldGrid>
              <SelectField name="app_id" label="App" options={others} />
            </FieldGrid>
          </Form>
        </Card>
      )}
    </Obstacle.Provider>
  );
}
