// What each command does. Results go to standard output, and advice to standard error.
import { hostname } from "node:os";
import { conflict, invalidField } from "~/base/errors";
import { slugify } from "~/base/text";
import { Terminal } from "../terminal";
import { Machine, type Place } from "./machine";
import {
  decodeRoster,
  encodeRoster,
  memberNamed,
  newRoster,
  withMember,
  withoutMember,
  type Member,
  type Roster,
} from "./roster";

export const defaults = {
  dir: "/etc/wireguard",
  interface: "keelson",
  network: "10.50.0.0/24",
  port: "51821",
} as const;

const managementPort = 2377;

/** Puts Swarm's management, its gossip and its overlay traffic on the mesh. */
export function swarmCommand({ members: [controlPlane] }: Roster, member: Member, token = "TOKEN"): string {
  if (!/^[\w-]+$/.test(token))
    throw invalidField("token", "Use what `docker swarm join-token -q worker` prints on the control plane.");
  const { address } = member;
  const addresses = `--advertise-addr ${address} --data-path-addr ${address} --listen-addr ${address}:${managementPort}`;
  return member.key === controlPlane.key
    ? `docker swarm init ${addresses}`
    : `docker swarm join ${addresses} --token ${token} ${controlPlane.address}:${managementPort}`;
}

export type Options = Place & { json?: boolean };
export type InitOptions = Options & { endpoint: string; name?: string; network: string; port: string };
export type AddOptions = Options & { key: string; endpoint?: string };
export type SwarmOptions = Options & { token?: string };

function ownName(): string {
  return slugify(hostname(), 63) || "machine";
}

async function adopt(out: Terminal, machine: Machine, wanted: Roster): Promise<string> {
  const { roster, own, isUp } = await machine.adopt(wanted);
  const file = machine.file("conf");
  out.note(`Wrote ${file}. This machine is ${own.address}, and listens on UDP ${roster.port}.`);
  const start = file.startsWith(`${defaults.dir}/`)
    ? `systemctl enable --now wg-quick@${machine.name}`
    : `wg-quick up ${file}`;
  out.note(isUp ? "The running interface has the change." : `Start the interface with: ${start}`);
  return own.address;
}

function printRoster(out: Terminal, roster: Roster): void {
  const word = encodeRoster(roster);
  out.note("Run this on every node. It holds no secret:");
  out.result({ ...roster, roster: word }, `keelson mesh join ${word}`);
}

export async function init({ name = ownName(), endpoint, ...options }: InitOptions): Promise<void> {
  const [out, machine] = [new Terminal(options.json), new Machine(options)];
  await machine.changing(async () => {
    if (await machine.roster()) throw conflict("This machine is in a mesh already. See keelson mesh list.");
    const settings = { network: options.network, port: Number(options.port) };
    const roster = newRoster(settings, { name, endpoint, key: await machine.ensureKey() });
    out.result({ address: await adopt(out, machine, roster) });
    out.note("Next, run keelson mesh key on each node.");
  });
}

export async function key(options: Options): Promise<void> {
  const [out, machine] = [new Terminal(options.json), new Machine(options)];
  const publicKey = await machine.changing(() => machine.ensureKey());
  out.note(`The private key stays in ${machine.file("key")}. On the control plane, run:`);
  out.note(`  keelson mesh add ${ownName()} --key ${publicKey} --endpoint THIS_MACHINES_ADDRESS`);
  out.note("This machine's public key:");
  out.result({ key: publicKey }, publicKey);
}

async function changeRoster(out: Terminal, place: Place, change: (now: Roster) => Roster): Promise<void> {
  const machine = new Machine(place);
  await machine.changing(async () => {
    const { roster, own } = await machine.membership();
    const [controlPlane] = roster.members;
    if (own !== controlPlane) throw conflict(`Run this on the control plane, which is ${controlPlane.name}.`);
    const changed = change(roster);
    await adopt(out, machine, changed);
    const hidden = changed.members.filter(({ endpoint }) => !endpoint).map(({ name }) => name);
    if (hidden.length > 1)
      out.note(
        `${hidden.join(" and ")} have no endpoint, so they cannot reach each other, and Swarm needs that.`,
      );
    printRoster(out, changed);
  });
}

export function add(name: string, { key, endpoint, ...options }: AddOptions): Promise<void> {
  return changeRoster(new Terminal(options.json), options, (now) => withMember(now, { name, key, endpoint }));
}

export function remove(name: string, options: Options): Promise<void> {
  return changeRoster(new Terminal(options.json), options, (now) => withoutMember(now, name));
}

export async function roster(options: Options): Promise<void> {
  printRoster(new Terminal(options.json), (await new Machine(options).membership()).roster);
}

export async function join(word: string, options: Options): Promise<void> {
  const [out, machine] = [new Terminal(options.json), new Machine(options)];
  const given = decodeRoster(word);
  await machine.changing(async () => {
    const known = await machine.roster();
    if (known && known.members[0].key !== given.members[0].key)
      throw conflict("This machine is in another mesh. Leave that first, or choose another --interface.");
    if (known && known.revision > given.revision)
      throw conflict(
        "This machine has a newer roster. For the latest, run keelson mesh roster on the control plane.",
      );
    out.result({ address: await adopt(out, machine, given) });
  });
}

export async function list(options: Options): Promise<void> {
  const [out, machine] = [new Terminal(options.json), new Machine(options)];
  const { roster, own } = await machine.membership();
  const handshakes = await machine.handshakes();
  const rows = roster.members.map((member) => ({
    ...member,
    last_handshake: handshakes?.get(member.key)?.toISOString() ?? null,
  }));
  out.table(
    rows,
    {
      name: ({ name }) => name,
      address: ({ address }) => address,
      endpoint: ({ endpoint }) => endpoint ?? "none",
      "last handshake": (row) => (row.key === own.key ? "this machine" : (row.last_handshake ?? "never")),
    },
    "",
  );
  if (!handshakes) out.note(`The interface ${machine.name} is down.`);
}

export async function swarm(name: string | undefined, options: SwarmOptions): Promise<void> {
  const out = new Terminal(options.json);
  const { roster, own } = await new Machine(options).membership();
  const member = name === undefined ? own : memberNamed(roster, name);
  const command = swarmCommand(roster, member, options.token);
  if (member !== roster.members[0] && !options.token)
    out.note("For TOKEN, run on the control plane: docker swarm join-token -q worker");
  out.result({ command }, command);
}
