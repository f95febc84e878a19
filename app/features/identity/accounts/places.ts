import { and, eq, gt, lt } from "drizzle-orm";
import ipaddr from "ipaddr.js";
import { placeFromFile, placeFromIpApi } from "~/adapters/places";
import { saveRow, type Database } from "~/base/state/database";
import { addJob } from "~/base/state/jobs";
import { ago, day } from "~/base/time";
import type { BasicPlatform, Platform } from "~/features/platform";
import { places, sessions } from "./tables";

/** The address is located in a job, so that a slow or broken geolocation source never delays a sign-in. */
export async function queueGeolocation(
  { config, db }: BasicPlatform,
  sessionId: string,
  address: string | null,
): Promise<void> {
  const isPublic =
    address !== null && ipaddr.isValid(address) && ipaddr.process(address).range() === "unicast";
  if (isPublic && (config.KEELSON_GEOIP_FILE || config.KEELSON_IP_API !== "off"))
    await addJob(db, "locate_session", sessionId);
}

async function placeOf({ config, db, limits }: Platform, address: string): Promise<string | null> {
  const [cached] = await db
    .select()
    .from(places)
    .where(and(eq(places.address, address), gt(places.foundAt, ago(day))));
  if (cached) return cached.place;
  let place = config.KEELSON_GEOIP_FILE ? await placeFromFile(config.KEELSON_GEOIP_FILE, address) : null;
  if (!place && config.KEELSON_IP_API !== "off") {
    // The service bans a server that asks more than 45 times a minute.
    await limits.count("ipApi", "all");
    place = await placeFromIpApi(
      config.KEELSON_IP_API === "on" ? "http://ip-api.com" : config.KEELSON_IP_API,
      address,
    );
  }
  const found = { place, foundAt: new Date() };
  await saveRow(db, places, { address }, found);
  return place;
}

/** The job `locate_session`. */
export async function locateSession(platform: Platform, id: string): Promise<void> {
  const [{ address } = { address: null }] = await platform.db
    .select({ address: sessions.address })
    .from(sessions)
    .where(eq(sessions.id, id));
  if (!address) return;
  const place = await placeOf(platform, address);
  await platform.db
    .update(sessions)
    .set({ place })
    .where(and(eq(sessions.id, id), eq(sessions.address, address)));
}

export async function prunePlaces(db: Database): Promise<void> {
  await db.delete(places).where(lt(places.foundAt, ago(day)));
}
