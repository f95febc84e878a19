import { and, eq, inArray, isNotNull } from "drizzle-orm";
import { conflict, failure, invalidField, UserError } from "~/base/errors";
import { newId, randomLetters } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { lockName, updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { addJob } from "~/base/state/jobs";
import { second } from "~/base/time";
import { authorizeAppChange, findApp, scopeOf } from "~/features/apps/apps/access";
import { apps, type App, type AppRow } from "~/features/apps/apps/tables";
import type { Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import { announceRoutes, awaitEdges } from "../routing/edges";
import { reservation } from "./hostnames";
import { findDomain, getDomain, readDomains, type DomainOfApp } from "./queries";
import { domainChangeSchema, hostnameField, newDomainSchema, type DomainView } from "./schemas";
import { domains } from "./tables";

/** Each domain is looked up on a timer, and counts against the certificate authority's limits. */
const maxDomainsPerApp = 100;
export const edgeWaitMs = 2 * second;

/** Every change to one of a workspace's domains holds this lock, since one may concern two apps. */
export function lockDomains(tx: Database, workspaceId: string): Promise<void> {
  return lockName(tx, `domains of ${workspaceId}`);
}

async function holderOf(tx: Database, hostname: string): Promise<DomainOfApp | undefined> {
  return (await readDomains(tx, and(eq(domains.hostname, hostname), isNotNull(domains.verifiedAt))))[0];
}

/** Throws if another app has verified the name. A deleted app gives its names up at once. */
export async function checkFree(tx: Database, hostname: string, claimant: AppRow): Promise<void> {
  const deleted = tx.select({ id: apps.id }).from(apps).where(eq(apps.desired, "deleted"));
  await tx.delete(domains).where(and(eq(domains.hostname, hostname), inArray(domains.appId, deleted)));
  const holder = (await holderOf(tx, hostname))?.app;
  if (!holder || holder.id === claimant.id) return;
  throw conflict(
    holder.workspaceId === claimant.workspaceId
      ? `${hostname} belongs to the app ${holder.name}. Move it from there.`
      : `${hostname} is verified in another workspace. Remove it there, or ask the administrator to release it.`,
    "hostname",
  );
}

async function checkRoom(tx: Database, app: App, hostname: string): Promise<void> {
  if (app.main.kind !== "web") throw invalidField("app_id", "A worker takes no requests. Choose a web app.");
  const own = await tx.select({ hostname: domains.hostname }).from(domains).where(eq(domains.appId, app.id));
  if (own.some((one) => one.hostname === hostname))
    throw conflict(`${app.name} has ${hostname} already.`, "hostname");
  if (own.length >= maxDomainsPerApp)
    throw new UserError("quota_exceeded", `An app can have ${maxDomainsPerApp} domains. Remove one first.`);
}

export async function addDomain(platform: Platform, actor: Actor, input: unknown): Promise<DomainView> {
  authorizeAppChange(platform, actor);
  const { hostname, app_id: appId } = parse(newDomainSchema, input);
  const app = await findApp(platform.db, actor, appId);
  const reserved = reservation(platform.config, hostname);
  if (reserved) throw invalidField("hostname", reserved);
  return platform.db.transaction(async (tx) => {
    await lockDomains(tx, actor.workspaceId);
    await checkRoom(tx, app, hostname);
    await checkFree(tx, hostname, app);
    const id = newId("dom");
    await tx.insert(domains).values({ id, appId, hostname, token: `keelson-verify-${randomLetters(32)}` });
    await addJob(tx, "check_domain", id);
    await appendEvent(tx, "domain.added", scopeOf(app, actor), { app_name: app.name, hostname });
    return getDomain({ ...platform, db: tx }, actor, id);
  });
}

/** Runs a user's change to a domain, and returns once the edges route by it. */
async function changeDomain(
  platform: Platform,
  actor: Actor,
  id: string,
  change: (tx: Database, found: DomainOfApp) => Promise<void>,
): Promise<void> {
  const version = await platform.db.transaction(async (tx) => {
    await lockDomains(tx, actor.workspaceId);
    const found = await findDomain(tx, actor, id);
    authorizeAppChange(platform, actor);
    await change(tx, found);
    return announceRoutes(tx);
  });
  await awaitEdges(platform, version, edgeWaitMs);
}

export async function updateDomain(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<DomainView> {
  await changeDomain(platform, actor, id, async (tx, { domain, app: before }) => {
    const { app_id: appId = before.id, ...wanted } = parse(domainChangeSchema, input);
    const app = await findApp(tx, actor, appId);
    const isMoved = app.id !== before.id;
    const wasPrimary = domain.isPrimary && !isMoved;
    const isPrimary = wanted.primary ?? wasPrimary;
    if (isMoved) await checkRoom(tx, app, domain.hostname);
    if (isPrimary) await tx.update(domains).set({ isPrimary: false }).where(eq(domains.appId, appId));
    await updateRow(tx, domains, id, { appId, isPrimary });
    const facts = { app_name: app.name, hostname: domain.hostname };
    if (isMoved) await appendEvent(tx, "domain.moved", scopeOf(app, actor), facts);
    if (isPrimary !== wasPrimary)
      await appendEvent(tx, "domain.primary_changed", scopeOf(app, actor), { ...facts, primary: isPrimary });
  });
  return getDomain(platform, actor, id);
}

async function erase(tx: Database, { domain, app }: DomainOfApp, by?: Actor): Promise<void> {
  await tx.delete(domains).where(eq(domains.id, domain.id));
  await appendEvent(tx, "domain.removed", scopeOf(app, by), {
    app_name: app.name,
    hostname: domain.hostname,
  });
}

export function removeDomain(platform: Platform, actor: Actor, id: string): Promise<void> {
  return changeDomain(platform, actor, id, (tx, found) => erase(tx, found, actor));
}

/** For the administrator, when a name has a new owner and the old one has left it here. Returns the app's name. */
export function releaseDomain({ db }: BasicPlatform, given: string): Promise<string> {
  const hostname = parse(hostnameField, given);
  return db.transaction(async (tx) => {
    const holder = await holderOf(tx, hostname);
    if (!holder) throw failure(`No app has verified ${hostname}, so it is free already.`);
    await lockDomains(tx, holder.app.workspaceId);
    await erase(tx, holder);
    await announceRoutes(tx);
    return holder.app.name;
  });
}
