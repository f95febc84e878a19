// Removing a member ends their own access. But things that they set up may go on sending the workspace's data to a
// place that they control, or deploying code from one. This file calls such a thing an "outlet". A removal lists the
// outlets, and can pause each of them.
import { and, eq, gt, isNotNull, isNull, or } from "drizzle-orm";
import { invalidField } from "~/base/errors";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { scopeOf, visibleTo } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import {
  change,
  checkPlan,
  planOf,
  type ChangePlan,
  type PlannedChange,
} from "~/features/control/change-plans/plan";
import { gitAccounts } from "~/features/deploy/git-accounts/tables";
import { webhooks } from "~/features/monitoring/notifications/tables";
import type { BasicPlatform } from "~/features/platform";
import { providers } from "~/features/storage/backup-commands/tables";
import { setDestinationPaused } from "~/features/storage/destinations/pause";
import { destinations } from "~/features/storage/destinations/tables";
import { authorize, inWorkspace, type Actor } from "../accounts/actor";
import { apiTokens } from "../accounts/tables";
import { changeMembers, checkMayStopOwning, dropMembership, findMember } from "./members";
import { removalSchema, type MemberView } from "./schemas";
import { invitations } from "./tables";

interface Outlet {
  /** The outlet is left running, unless the removal has its id in `pause`. */
  listed: PlannedChange;
  pause(): Promise<void>;
}

type OutletFinder = (tx: Database, actor: Actor, userId: string) => Promise<Outlet[]>;

const channelsOf: OutletFinder = async (tx, actor, userId) => {
  const theirs = and(
    eq(webhooks.workspaceId, actor.workspaceId),
    eq(webhooks.userId, userId),
    eq(webhooks.enabled, true),
  );
  return (await tx.select().from(webhooks).where(theirs).orderBy(webhooks.id)).map(
    ({ id, name, host, service }) => ({
      listed: change("keep", id, `notification channel ${name}`, {
        details: [`They chose its address. It sends this workspace's events to ${host ?? service}.`],
      }),
      async pause() {
        await tx.update(webhooks).set({ enabled: false }).where(eq(webhooks.id, id));
        await appendEvent(tx, "webhook.updated", inWorkspace(actor), { name, fields: ["enabled"] });
      },
    }),
  );
};

/** A destination from before Keelson recorded who added it could be anybody's, so it is listed too. */
const destinationsOf: OutletFinder = async (tx, actor, userId) => {
  const theirs = and(
    eq(destinations.workspaceId, actor.workspaceId),
    isNotNull(destinations.repository),
    isNull(destinations.pausedAt),
    or(eq(destinations.createdBy, userId), isNull(destinations.createdBy)),
  );
  return (await tx.select().from(destinations).where(theirs).orderBy(destinations.id)).map((destination) => ({
    listed: change("keep", destination.id, `backup destination ${destination.name}`, {
      details: [
        `${destination.createdBy ? "They chose its address." : "It is not known who added it."} Backups go there with all their data and secrets. While it is paused, it gets none and an alert says so.`,
      ],
    }),
    pause: () => setDestinationPaused(tx, destination, true, actor),
  }));
};

const backupCommandsOf: OutletFinder = async (tx, actor, userId) => {
  const rows = await tx
    .select({ app: apps, settings: providers.settings })
    .from(providers)
    .innerJoin(apps, eq(apps.id, providers.appId))
    .where(and(visibleTo(actor), eq(providers.savedBy, userId)))
    .orderBy(apps.id);
  return rows
    .filter(
      ({ settings }) =>
        settings.interval_minutes !== null || settings.backup_on_stop || settings.restore_on_start,
    )
    .map(({ app, settings }) => ({
      listed: change("keep", `${app.id}/backup-commands`, "custom backup commands", {
        details: [
          "They wrote these, which can send the app's data anywhere. Paused, they run only when asked to.",
        ],
        apps: [app],
      }),
      async pause() {
        const paused = {
          ...settings,
          interval_minutes: null,
          backup_on_stop: false,
          restore_on_start: false,
        };
        await tx
          .update(providers)
          .set({ settings: paused, nextRunAt: null })
          .where(eq(providers.appId, app.id));
        await appendEvent(tx, "app.updated", scopeOf(app, actor), {
          app_name: app.name,
          fields: ["backup provider"],
        });
      },
    }));
};

const autoDeploysOf: OutletFinder = async (tx, actor, userId) => {
  const rows = await tx
    .select({ app: apps, login: gitAccounts.login })
    .from(apps)
    .innerJoin(gitAccounts, eq(gitAccounts.id, apps.gitAccountId))
    .where(and(visibleTo(actor), eq(gitAccounts.userId, userId), eq(apps.autoDeploy, true)))
    .orderBy(apps.id);
  return rows.map(({ app, login }) => ({
    listed: change("keep", `${app.id}/auto-deploy`, "auto-deploy", {
      details: [
        `Keelson stops using their git account ${login}, but a push to the repository can still deploy.`,
      ],
      apps: [app],
    }),
    async pause() {
      await tx.update(apps).set({ autoDeploy: false }).where(eq(apps.id, app.id));
      await appendEvent(tx, "app.updated", scopeOf(app, actor), {
        app_name: app.name,
        fields: ["auto_deploy"],
      });
    },
  }));
};

const outletFinders = [channelsOf, destinationsOf, backupCommandsOf, autoDeploysOf];

async function planRemoval(
  tx: Database,
  actor: Actor,
  userId: string,
): Promise<{ member: MemberView; outlets: Outlet[]; plan: ChangePlan }> {
  const { workspaceId } = actor;
  const member = await findMember(tx, actor, userId);
  await checkMayStopOwning(tx, workspaceId, member);
  const outlets: Outlet[] = [];
  for (const find of outletFinders) outlets.push(...(await find(tx, actor, userId)));
  const tokens = await tx.$count(
    apiTokens,
    and(eq(apiTokens.workspaceId, workspaceId), eq(apiTokens.userId, userId)),
  );
  const invited = await tx.$count(
    invitations,
    and(
      eq(invitations.workspaceId, workspaceId),
      eq(invitations.invitedBy, userId),
      gt(invitations.expiresAt, new Date()),
    ),
  );
  const counted = (count: number, thing: string): string => `${count} ${thing}${count === 1 ? "" : "s"}`;
  const changes = [
    change("delete", userId, `member ${member.email}`, {
      details: ["Their access, log streams and downloads end at once."],
    }),
    ...outlets.map(({ listed }) => listed),
  ];
  // These are notes and not changes of the plan, so that a member cannot block their removal by creating one token
  // after another.
  const notes = [
    ...(tokens > 0 ? [`This also revokes their ${counted(tokens, "API token")} for this workspace.`] : []),
    ...(invited > 0 ? [`This also revokes their ${counted(invited, "open invitation")}.`] : []),
    ...(member.role === "viewer"
      ? []
      : [
          "They could read variables, database addresses and recovery kits. Replace the secrets that they should not keep.",
        ]),
  ];
  return { member, outlets, plan: planOf(workspaceId, changes, notes) };
}

/** An owner may remove anyone, and anyone may leave. */
function asRemover<T>(
  db: Database,
  actor: Actor,
  userId: string,
  work: (tx: Database, now: Actor) => Promise<T>,
): Promise<T> {
  return changeMembers(db, actor, userId === actor.userId ? "account" : "manage", work);
}

export function previewRemoval({ db }: BasicPlatform, actor: Actor, userId: string): Promise<ChangePlan> {
  return asRemover(db, actor, userId, async (tx) => (await planRemoval(tx, actor, userId)).plan);
}

export function removeMember(
  { db }: BasicPlatform,
  actor: Actor,
  userId: string,
  input: unknown,
): Promise<void> {
  return asRemover(db, actor, userId, async (tx, now) => {
    const { member, outlets, plan } = await planRemoval(tx, actor, userId);
    const { plan: digest, pause } = parse(removalSchema, input);
    checkPlan(digest, plan);
    if (pause.length > 0) authorize(now, "write");
    const unknown = pause.find((id) => !outlets.some(({ listed }) => listed.id === id));
    if (unknown)
      throw invalidField(
        "pause",
        `The plan lists nothing to keep with the id ${unknown}. Ask for the plan, and use its ids.`,
      );
    for (const outlet of outlets) if (pause.includes(outlet.listed.id)) await outlet.pause();
    await dropMembership(tx, actor.workspaceId, userId);
    await appendEvent(tx, "member.removed", inWorkspace(actor), { email: member.email });
  });
}
