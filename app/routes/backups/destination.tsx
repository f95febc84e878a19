import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { Download } from "lucide-react";
import type { ReactElement } from "react";
import { appChangeObstacle } from "~/features/apps/apps/access";
import { requestUpkeep } from "~/features/backups/backups/requests";
import { upkeepUnderWay, type Upkeep } from "~/features/backups/repairs/requests";
import { listSchedules } from "~/features/backups/schedules/manage";
import { PlanLink } from "~/features/control/change-plans/components/plan";
import { obstacle as lacking } from "~/features/identity/accounts/actor";
import {
  DestinationCard,
  DestinationStatus,
  placeOf,
} from "~/features/storage/destinations/components/destinations";
import {
  deleteDestination,
  getDestination,
  pauseDestination,
  testDestination,
  updateDestination,
} from "~/features/storage/destinations/manage";
import type { DestinationView } from "~/features/storage/destinations/schemas";
import { Button, ButtonLink, TextLink } from "~/ui/button";
import { DeletionCard } from "~/ui/confirm";
import { ActionButton, BrowserForm, Form, Obstacle, Outcome } from "~/ui/form";
import { RefreshOften } from "~/ui/live";
import { Copyable, Failure, Notice } from "~/ui/notice";
import { Card, Facts, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { Age } from "~/ui/time";
import { destinationInput } from "~/web/backup-forms";
import { checkConfirmed, pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled(data?.destination.name, "Destinations");

export const loader = pageLoader(async ({ platform, actor, id }) => {
  const destination = await getDestination(platform, actor, id);
  const backups = (await listSchedules(platform, actor, destination.scope)).filter(
    ({ kind }) => kind === "backup",
  );
  const list = destination.scope === "platform" ? paths.platformBackups : paths.schedules;
  return {
    destination,
    underWay: (await upkeepUnderWay(platform.db, id)) ?? null,
    isScheduled: backups.some((one) => one.destination_ids.includes(id)),
    schedulePage: backups[0] ? paths.schedule(backups[0].id) : list,
    obstacle: destination.scope === "platform" ? null : appChangeObstacle(platform, actor),
    kitObstacle: destination.scope === "platform" ? null : lacking(actor, "read_secrets"),
  };
});

export const action = pageAction({
  save_destination: savesEdits(
    ({ platform, actor, id }) => getDestination(platform, actor, id),
    ({ platform, actor, id, form }) =>
      updateDestination(platform, actor, id, destinationInput(form)).then(saying("Tested and saved.")),
  ),
  test: ({ platform, actor, id }) =>
    testDestination(platform, actor, id, {}).then(saying("Writing, reading and deleting all work.")),
  pause: ({ platform, actor, id }) => pauseDestination(platform, actor, id, true).then(() => ({})),
  resume: ({ platform, actor, id }) => pauseDestination(platform, actor, id, false).then(() => ({})),
  check: async ({ platform, actor, id }) =>
    redirect(paths.operation(await requestUpkeep(platform, actor, "check", id))),
  prune: async ({ platform, actor, id }) =>
    redirect(paths.operation(await requestUpkeep(platform, actor, "prune", id))),
  async delete({ platform, actor, id, form }) {
    const { name, scope } = await getDestination(platform, actor, id);
    checkConfirmed(form, name, "delete the destination");
    await deleteDestination(platform, actor, id);
    return redirect(scope === "platform" ? paths.platformBackups : paths.destinations);
  },
});

function Damage({
  destination,
  underWay,
}: {
  destination: DestinationView;
  underWay: Upkeep | null;
}): ReactElement {
  const isRepairing = underWay?.kind === "repair";
  return (
    <Notice
      tone={isRepairing ? "info" : "bad"}
      title={isRepairing ? "A repair is under way" : "This destination is damaged"}
    >
      {!isRepairing && (
        <p>
          Backups that are stored here may not restore. A repair saves what it can, and then takes a fresh
          backup and proves it with a restore test.
        </p>
      )}
      {underWay ? (
        <p>
          <RefreshOften />
          {!isRepairing && "A check is finding out which backups are affected. "}
          <TextLink to={paths.operation(underWay)}>Follow the {underWay.kind}</TextLink>
        </p>
      ) : (
        <PlanLink to={`${paths.destination(destination.id)}/repair`} variant="primary">
          Repair
        </PlanLink>
      )}
    </Notice>
  );
}

export default function DestinationPage(): ReactElement {
  const { destination, underWay, isScheduled, schedulePage, obstacle, kitObstacle } =
    useLoaderData<typeof loader>();
  const {
    id,
    name,
    ready,
    ssh_public_key: publicKey,
    checked_at: checkedAt,
    check_error: checkError,
  } = destination;
  const actions = (
    <>
      <ButtonLink to={`${paths.destination(id)}/snapshots`}>Snapshots</ButtonLink>
      <ActionButton intent="check">Check</ActionButton>
      <ActionButton intent="prune" obstacle={destination.damaged_at && "Repair it first."}>
        Prune
      </ActionButton>
      {!destination.built_in && !destination.paused && <ActionButton intent="pause">Pause</ActionButton>}
    </>
  );
  return (
    <Obstacle.Provider key={id} value={obstacle}>
      <PageHeader
        title={name}
        status={<DestinationStatus of={destination} />}
        description={<code className="text-xs break-all">{destination.repository}</code>}
        actions={actions}
      />
      {(destination.damaged_at ?? underWay?.kind === "repair") && (
        <Damage destination={destination} underWay={underWay} />
      )}
      {destination.paused && (
        <Notice tone="warn" title="This destination is paused">
          <p>No new backups are stored here. Existing ones can still be restored.</p>
          <ActionButton intent="resume">Resume</ActionButton>
        </Notice>
      )}
      {checkError && <Failure title="The last check failed" reason={checkError} />}
      {ready && !isScheduled && (
        <Notice tone="warn" title="No schedule writes here">
          <p>
            <TextLink to={schedulePage}>Put it on a schedule</TextLink>, so that backups are stored here
            automatically.
          </p>
        </Notice>
      )}
      <Card>
        <Facts
          facts={{
            Where: placeOf(destination),
            "Last checked": checkedAt ? <Age of={checkedAt} /> : "Not yet",
            "The server's pinned keys": destination.host_fingerprints.join(", "),
          }}
        />
        {publicKey && (
          <>
            <p>
              {ready
                ? "Keelson signs in with this key:"
                : "Add this key to the user's ~/.ssh/authorized_keys on the server, then test:"}
            </p>
            <Copyable text={publicKey} label="Copy the key" />
          </>
        )}
        <p className="text-muted">
          Check looks for damage in the stored data. Prune frees the space of expired backups. Snapshots lists
          each backup as restic stores it.
        </p>
        <Form intent="test" submit="Test the connection" />
      </Card>
      <Card
        title="Recovery kit"
        description="A file with this destination's address and passwords. With it, restic can read every backup here without Keelson. Keep it somewhere safe, away from this server."
      >
        <BrowserForm action={`${paths.destination(id)}/kit`}>
          <Button variant="primary" disabled={kitObstacle !== null} title={kitObstacle ?? undefined}>
            <Download /> Download the kit
          </Button>
          <Outcome />
        </BrowserForm>
      </Card>
      {!destination.built_in && (
        <>
          <DestinationCard destination={destination} />
          <DeletionCard
            thing="destination"
            name={name}
            consequence="Keelson forgets its password and its backups."
            remedy="The data at the storage location stays, and you can connect it again with the recovery kit."
          />
        </>
      )}
    </Obstacle.Provider>
  );
}
