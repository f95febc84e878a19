import * as z from "zod";
import { payloadText, type Delivery, type PushFormat, type RefChange } from "~/adapters/git-hosts/push";
import { pushFormats } from "~/adapters/git-hosts/push-formats";
import { sha256 } from "~/base/crypto";
import { isUserError, UserError } from "~/base/errors";
import { isId } from "~/base/ids";
import { parseJson } from "~/base/input/json";
import { networkOf } from "~/base/state/rate-limits";
import { lockApp, readApp } from "~/features/apps/apps/access";
import { forWorkspace } from "~/features/isolation";
import type { Platform } from "~/features/platform";
import { actOnPush, recordDelivery, recordRefusal } from "./deliveries";
import type { DeliveryView } from "./schemas";
import { readSecrets, storePushSettings } from "./secrets";

/** A push names each file of each commit. */
const maxPayloadValues = 300_000;

// The same for an app that does not exist.
const unsigned =
  "The signature does not match this app's secret. Make a new secret on its Auto-deploy tab, and give that to the git host.";

async function isSigned(
  { db, keyring }: Platform,
  format: PushFormat,
  appId: string,
  delivery: Delivery,
): Promise<boolean> {
  return (
    isId(appId) && (await readSecrets(db, keyring, appId)).some((secret) => format.isSigned(delivery, secret))
  );
}

/** The refs that it changed, or why it is not a push. */
function readPush(format: PushFormat, delivery: Delivery): RefChange[] | string {
  const event = format.eventName(delivery.headers);
  if (event === "ping") return "A ping: the webhook is set up correctly.";
  if (!format.pushEvents.includes(event ?? "")) return `The event "${event ?? ""}" is not a push.`;
  try {
    const payload = parseJson(payloadText(delivery).toString(), "The payload", maxPayloadValues);
    // Unlike `parse`, this stops at the first fault.
    if (z.validate(format.payload, payload)) return format.payload.parse(payload);
  } catch (error) {
    if (isUserError(error)) return `${error.message} Deploy this push by hand.`;
  }
  return `The payload is not that of a push from ${format.name}.`;
}

/** Whatever is signed succeeds, since hosts switch off a webhook that keeps failing. */
export async function receiveWebhook(
  platform: Platform,
  { host, appId }: { host: string; appId: string },
  delivery: Delivery,
  address: string | null,
): Promise<DeliveryView> {
  const format = pushFormats.get(host);
  if (!format || !(await isSigned(platform, format, appId, delivery))) {
    // Only failures count, so that nobody who shares the host's address can crowd out its pushes.
    await platform.limits.count("unsignedWebhook", networkOf(address));
    const app = format && isId(appId) ? await readApp(platform.db, appId) : undefined;
    if (app && app.desired !== "deleted") await recordRefusal(platform.db, app, host);
    if (format) throw new UserError("unauthenticated", unsigned);
    throw new UserError(
      "not_found",
      `Keelson knows no such git host. Use one of: ${[...pushFormats.keys()].join(", ")}.`,
    );
  }
  const push = readPush(format, delivery);
  const arrival = { source: host, fingerprint: sha256(format.deliveryId(delivery.headers) ?? delivery.body) };
  const workspaceId = (await readApp(platform.db, appId))?.workspaceId ?? null;
  return forWorkspace(platform, workspaceId).db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    if (!app || app.desired === "deleted") throw new UserError("unauthenticated", unsigned);
    await storePushSettings(tx, app.id, { awaitsSignedPush: false });
    return typeof push === "string"
      ? recordDelivery(tx, app, { ...arrival, reason: push })
      : actOnPush(tx, app, arrival, push);
  });
}
