import { TOTP } from "otpauth";
import { Client } from "./client";
import type { Installation } from "./installation";
import { Visitor } from "./visitor";

export const password = "a long password";

/** Lets a test say where a request comes from. */
export const behindProxy = { KEELSON_TRUSTED_PROXIES: "127.0.0.1" };

let arrivals = 0;

/** From a private address of its own by default, so that one test's attempts do not count against another's. */
export function newVisitor({ url }: Installation, headers: Record<string, string> = {}): Visitor {
  return new Visitor(url, { "x-forwarded-for": `10.0.${arrivals >> 8}.${arrivals++ & 255}`, ...headers });
}

export interface Person {
  id: string;
  email: string;
  browser: Visitor;
  /** A token for their personal workspace. */
  api: Client;
}

/** The flags are those of `keelson admin create-user`. */
export async function newPerson(keelson: Installation, name: string, ...flags: string[]): Promise<Person> {
  const email = `${name}@example.com`;
  const planId = flags.includes("--plan") ? flags[flags.indexOf("--plan") + 1] : undefined;
  const { api, passwordLink } = await keelson.addUser(email, { isAdmin: flags.includes("--admin"), planId });
  const browser = newVisitor(keelson);
  await browser.post(passwordLink, { password });
  return { id: (await api.get("/api/me")).user.id, email, browser, api };
}

/** A token for the workspace that the person's browser is in. */
export async function tokenOf({ browser }: Person, settings: object = {}): Promise<Client> {
  return new Client(
    browser.url,
    (await browser.call("POST", "/api/tokens", { name: "Test", ...settings })).body.token,
  );
}

/** Invites the guest, whose browser then is in the host's workspace. Returns their token for it. */
export async function join(guest: Person, host: Client, role: string): Promise<Client> {
  const { url } = await host.post("/api/workspace/invitations", { role });
  const { status, text } = await guest.browser.post(url, { intent: "accept" });
  if (status !== 302)
    throw new Error(
      `The invitation was not accepted: ${status} ${/role="alert".*?<p>(.*?)<\/p>/.exec(text)?.[1]}`,
    );
  return tokenOf(guest);
}

/** `ahead` counts 30-second steps. One step ahead is accepted, and is unused after a code of the present one. */
export function codeFor(secret: string, ahead = 0): string {
  return new TOTP({ secret }).generate({ timestamp: Date.now() + ahead * 30_000 });
}

export async function enrol({ api }: Person): Promise<{ secret: string; backupCodes: string[] }> {
  const { secret } = await api.post("/api/me/2fa/setup", { current_password: password });
  return {
    secret,
    backupCodes: (await api.post("/api/me/2fa/enable", { code: codeFor(secret) })).backup_codes,
  };
}
