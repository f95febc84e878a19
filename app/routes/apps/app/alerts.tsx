import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { tabTitle, useApp } from "~/features/apps/apps/components/current-app";
import { Unheard, UnresolvedAlerts } from "~/features/monitoring/alerts/components/alert-table";
import { RuleFields, rulesByField, rulesIn } from "~/features/monitoring/alerts/components/rule-fields";
import { listAlerts } from "~/features/monitoring/alerts/manage";
import { changeAlertRules, listAlertRules } from "~/features/monitoring/alerts/rules";
import { getAlertAudience } from "~/features/monitoring/notifications/manage";
import { TextLink } from "~/ui/button";
import { Form, Outcome, Submit } from "~/ui/form";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";
import { pageAction, pageLoader, savesEdits } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = tabTitle("Alerts");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  rules: await listAlertRules(platform, actor, id),
  isUnheard: (await getAlertAudience(platform, actor)).unheard_apps.some((app) => app.id === id),
  alerts: (await listAlerts(platform, actor, { app_id: id, status: "unresolved" })).items,
}));

export const action = pageAction({
  save: savesEdits(
    async ({ platform, actor, id }) => rulesByField(await listAlertRules(platform, actor, id)),
    async ({ platform, actor, id, form }) => {
      await changeAlertRules(platform, actor, id, { rules: rulesIn(form) });
    },
  ),
});

export default function AppAlerts(): ReactElement {
  const { rules, alerts, isUnheard } = useLoaderData<typeof loader>();
  const app = useApp();
  return (
    <>
      {isUnheard && <Unheard>Nobody is notified when an alert about {app.name} fires.</Unheard>}
      <UnresolvedAlerts alerts={alerts} />
      <Card
        title="Rules"
        description={
          <>
            They are checked every 30 seconds. To be notified of alerts, add a{" "}
            <TextLink to={paths.webhooks}>notification channel</TextLink>.
          </>
        }
        more={{ to: `${paths.alerts}?app_id=${app.id}`, name: "Past alerts" }}
        flush
      >
        <Form intent="save" className="">
          <RuleFields rules={rules} />
          <div className="space-y-4 border-t p-5">
            <Outcome />
            <Submit>Save rules</Submit>
          </div>
        </Form>
      </Card>
    </>
  );
}
