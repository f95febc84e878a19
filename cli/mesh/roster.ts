// The roster lists a mesh's machines. It contains no secret, and is the only thing that is copied between them.
import { createPrivateKey, createPublicKey, generateKeyPairSync } from "node:crypto";
import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import * as z from "zod";
import { conflict, failure } from "~/base/errors";
import { wholeNumber } from "~/base/input/fields";
import { parse } from "~/base/input/validation";

// WireGuard's keys are raw X25519 keys in base64, so making them takes no `wg`.

/** What precedes the 32 bytes of an X25519 key in PKCS #8. */
const pkcs8Prefix = Buffer.from("302e020100300506032b656e04220420", "hex");
const keyBytes = 32;

export const keyPattern = /^[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=$/;

export function newPrivateKey(): string {
  const { privateKey } = generateKeyPairSync("x25519");
  return privateKey.export({ format: "der", type: "pkcs8" }).subarray(-keyBytes).toString("base64");
}

export function publicKeyOf(privateKey: string): string {
  const key = Buffer.concat([pkcs8Prefix, Buffer.from(privateKey, "base64")]);
  return createPublicKey(createPrivateKey({ key, format: "der", type: "pkcs8" }))
    .export({ format: "der", type: "spki" })
    .subarray(-keyBytes)
    .toString("base64");
}

const privateRanges = ["private", "carrierGradeNat"];

function isMeshNetwork(range: string): boolean {
  if (!ipaddr.IPv4.isValidCIDRFourPartDecimal(range)) return false;
  const [first, bits] = ipaddr.IPv4.parseCIDR(range);
  const isWhole = String(ipaddr.IPv4.networkAddressFromCIDR(range)) === String(first);
  return isWhole && bits >= 16 && bits <= 30 && privateRanges.includes(first.range());
}

function isEndpoint(endpoint: string): boolean {
  const [, ipv6, host = "", port] = /^(?:\[([\da-f:.]+)\]|([a-z\d][a-z\d.-]*)):(\d+)$/i.exec(endpoint) ?? [];
  const isHost = ipv6 ? isIP(ipv6) === 6 : /[a-z]/i.test(host) || isIP(host) === 4;
  return isHost && Number(port) >= 1 && Number(port) <= 65535;
}

// Every value is written to a file whose lines wg-quick can run as root, so each is validated strictly.
const newMemberSchema = z.object({
  name: z.string().regex(/^[a-z\d][a-z\d.-]{0,62}$/i, "Use up to 63 letters, digits, dots and dashes."),
  key: z.string().regex(keyPattern, "Use the public key that `keelson mesh key` printed on that machine."),
  /** Null for a machine that others cannot connect to, such as one behind NAT. */
  endpoint: z
    .string()
    .max(260)
    .refine(isEndpoint, "Use a host name or an IP address, with a port if it is not the mesh's.")
    .nullable(),
});
const memberSchema = newMemberSchema.extend({ address: z.ipv4() });

const settingsSchema = z.object({
  network: z
    .string()
    .refine(isMeshNetwork, "Use a private IPv4 range from /16 to /30, such as 10.50.0.0/24."),
  port: wholeNumber(1, 65535),
});

const rosterSchema = settingsSchema.extend({
  /** Rises with each change, so that an old roster cannot bring a removed machine back. */
  revision: wholeNumber(1, Number.MAX_SAFE_INTEGER),
  /** The control plane comes first. */
  members: z.tuple([memberSchema], memberSchema),
});

export type Member = z.output<typeof memberSchema>;
export type Roster = z.output<typeof rosterSchema>;

export interface Candidate {
  name: string;
  key: string;
  /** As typed, so perhaps with no port. */
  endpoint?: string;
}

export function isWithin(network: string, address: string): boolean {
  return ipaddr.IPv4.parse(address).match(ipaddr.IPv4.parseCIDR(network));
}

function freeAddress(network: string, members: Member[]): string {
  const [first, bits] = ipaddr.IPv4.parseCIDR(network);
  const [a, b, c = 0, d = 0] = first.octets;
  const taken = new Set(members.map(({ address }) => address));
  for (let offset = 1; offset < 2 ** (32 - bits) - 1; offset++) {
    const low = c * 256 + d + offset;
    const address = [a, b, low >> 8, low & 255].join(".");
    if (!taken.has(address)) return address;
  }
  throw conflict(`Every address of ${network} is taken. Remove a machine, or make a mesh on a wider range.`);
}

function withPort(endpoint: string, port: number): string {
  if (isIP(endpoint) === 6) return `[${endpoint}]:${port}`;
  return /:\d+$/.test(endpoint) ? endpoint : `${endpoint}:${port}`;
}

function checkCandidate(candidate: Candidate, port: number): z.output<typeof newMemberSchema> {
  const endpoint = candidate.endpoint === undefined ? null : withPort(candidate.endpoint, port);
  return parse(newMemberSchema, { ...candidate, endpoint });
}

function isNamed(name: string): (member: Member) => boolean {
  return (member) => member.name.toLowerCase() === name.toLowerCase();
}

export function newRoster(settings: unknown, controlPlane: Candidate): Roster {
  const { network, port } = parse(settingsSchema, settings);
  const first = { ...checkCandidate(controlPlane, port), address: freeAddress(network, []) };
  return { network, port, revision: 1, members: [first] };
}

/** A machine that is there already, with the same key, keeps its address and takes the new endpoint. */
export function withMember(roster: Roster, candidate: Candidate): Roster {
  const given = checkCandidate(candidate, roster.port);
  const known = roster.members.find(isNamed(given.name));
  const holder = roster.members.find(({ key }) => key === given.key);
  if (holder && holder !== known)
    throw conflict(`That is the key of ${holder.name}. Run keelson mesh key on the new machine for its own.`);
  if (known && !holder)
    throw conflict(`The mesh has a machine called ${known.name}. Remove it first, or choose another name.`);
  const members: Roster["members"] = [...roster.members];
  if (known) members[members.indexOf(known)] = { ...known, endpoint: given.endpoint ?? known.endpoint };
  else members.push({ ...given, address: freeAddress(roster.network, members) });
  return { ...roster, revision: roster.revision + 1, members };
}

export function memberNamed({ members }: Roster, name: string): Member {
  const found = members.find(isNamed(name));
  if (found) return found;
  throw failure(
    `The mesh has no machine called ${name}. It has ${members.map((one) => one.name).join(", ")}.`,
  );
}

export function withoutMember(roster: Roster, name: string): Roster {
  const [controlPlane, ...nodes] = roster.members;
  const leaving = memberNamed(roster, name);
  if (leaving === controlPlane) throw conflict("The control plane cannot be removed from its own mesh.");
  const members: Roster["members"] = [controlPlane, ...nodes.filter((node) => node !== leaving)];
  return { ...roster, revision: roster.revision + 1, members };
}

/** Encodes the roster as one word that needs no quoting in any shell. */
export function encodeRoster(roster: Roster): string {
  return Buffer.from(JSON.stringify(roster)).toString("base64url");
}

/** Undefined unless the roster is complete and valid. */
export function readRoster(json: string): Roster | undefined {
  let roster: Roster;
  try {
    roster = rosterSchema.parse(JSON.parse(json));
  } catch {
    return undefined;
  }
  const { network, members } = roster;
  const isDistinct = (["name", "key", "address"] as const).every(
    (field) => new Set(members.map((member) => member[field])).size === members.length,
  );
  return isDistinct && members.every(({ address }) => isWithin(network, address)) ? roster : undefined;
}

export function decodeRoster(word: string): Roster {
  const roster = readRoster(Buffer.from(word, "base64url").toString());
  if (roster) return roster;
  throw failure(
    "That is not a whole roster. Copy the line that keelson mesh roster prints on the control plane.",
  );
}
