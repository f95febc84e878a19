import { randomBytes } from "node:crypto";
import { sql } from "drizzle-orm";
import type { FormField } from "~/adapters/channels/channel";
import { failure, invalidField, isUserError } from "~/base/errors";
import type { SealedColumn } from "~/base/state/sealing";
import { second, withDeadline } from "~/base/time";
import { appNames } from "~/features/apps/apps/queries";
import { obstacle, type Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import { shownTypes } from "../activity/sentences";
import { webhooks, type Webhook } from "./tables";

const lookUpMs = 5 * second;

export interface Service {
  id: string;
  name: string;
  fields: Record<string, FormField>;
}

async function listServices(): Promise<Service[]> {
  const { channels } = await import("~/adapters/channels");
  return channels.map(({ schemes: [id], name, fields }) => ({ id, name, fields }));
}

/** The URL that a service's form describes. */
export async function urlFromForm(
  service: string | undefined,
  form: Record<string, string>,
): Promise<string> {
  const { channels, buildUrl } = await import("~/adapters/channels");
  const channel = channels.find(({ schemes }) => schemes[0] === service);
  if (!channel) throw invalidField("service", "Choose one of the listed services.");
  return buildUrl(channel, form);
}

/** Refuses a URL that could never work, and returns what is safe to show. Each delivery checks the address again. */
export async function checkChannelUrl(
  { guard, limits }: Platform,
  actor: Actor,
  url: string,
): Promise<Pick<Webhook, "service" | "host">> {
  const { parseChannelUrl, addressesOf } = await import("~/adapters/channels");
  const { channel, endpoint } = parseChannelUrl(url);
  if (endpoint) {
    await limits.count("outsideCall", actor.userId);
    const deadline = { ms: lookUpMs, reason: failure("The host's name got no answer.") };
    await withDeadline(deadline, (signal) => addressesOf(guard, endpoint, signal)).catch((error: unknown) => {
      if (!isUserError(error)) throw error;
      if (error.code === "forbidden") throw invalidField("url", error.message);
      // A name that does not resolve today may resolve tomorrow, so it is accepted, unless the connection is
      // unencrypted: then its address must be checked now.
      if (!endpoint.encrypted)
        throw invalidField(
          "url",
          "Without TLS, the host must lie in a network that the administrator allows, and this one was not found. Use its encrypted address, such as https://.",
        );
    });
  }
  return { service: channel.schemes[0], host: endpoint?.hostname ?? null };
}

interface Choices {
  apps: { id: string; name: string }[];
  services: Service[];
  eventTypes: string[];
  obstacle: string | null;
}

/** The options that the forms for notification channels offer. */
export async function formChoices(store: BasicPlatform, actor: Actor): Promise<Choices> {
  return {
    apps: await appNames(store, actor),
    services: await listServices(),
    eventTypes: shownTypes.toSorted(),
    obstacle: obstacle(actor, "write"),
  };
}

export const sealedChannels: SealedColumn[] = [
  { column: webhooks.sealedUrl, owner: sql`'target url ' || ${webhooks.id}` },
  { column: webhooks.sealedSecret, owner: sql`'target secret ' || ${webhooks.id}` },
];

export function urlOwner(id: string): string {
  return `target url ${id}`;
}

export function secretOwner(id: string): string {
  return `target secret ${id}`;
}

export function newSigningSecret(): string {
  return `whsec_${randomBytes(32).toString("base64")}`;
}
