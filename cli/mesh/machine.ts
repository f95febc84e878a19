import { existsSync } from "node:fs";
import { mkdir, readFile, rm } from "node:fs/promises";
import { networkInterfaces } from "node:os";
import path from "node:path";
import { runProgram, type RunResult } from "~/adapters/programs";
import { codeOf, conflict, failure, invalidField } from "~/base/errors";
import { ifPresent, writeAtomically } from "~/base/system/files";
import { takeLock } from "~/base/system/lock-file";
import { pollUntil, second } from "~/base/time";
import {
  isWithin,
  keyPattern,
  newPrivateKey,
  publicKeyOf,
  readRoster,
  type Member,
  type Roster,
} from "./roster";

/** By default wg-quick derives the MTU from the local link, whose frames may be larger than the internet allows. */
const mtu = 1420;
/** Often enough to keep a NAT's mapping open. */
const keepaliveSeconds = 25;

/** Every machine has every other as a peer, so that nodes still reach each other while the control plane is down. */
function peers({ members }: Roster, own: Member): string[] {
  return members
    .filter(({ key }) => key !== own.key)
    .flatMap(({ name, key, address, endpoint }) => [
      "",
      `# ${name}`,
      "[Peer]",
      `PublicKey = ${key}`,
      `AllowedIPs = ${address}/32`,
      ...(endpoint ? [`Endpoint = ${endpoint}`] : []),
      ...(own.endpoint ? [] : [`PersistentKeepalive = ${keepaliveSeconds}`]),
    ]);
}

/** `wg` itself refuses the lines that are for `wg-quick`. */
function wgConfig(reader: "wg-quick" | "wg", roster: Roster, own: Member, privateKey: string): string {
  const link = [`Address = ${own.address}/${roster.network.split("/")[1]}`, `MTU = ${mtu}`];
  return [
    "# Written by keelson mesh, which replaces this file at each change.",
    "[Interface]",
    `PrivateKey = ${privateKey}`,
    `ListenPort = ${roster.port}`,
    ...(reader === "wg-quick" ? link : []),
    ...peers(roster, own),
    "",
  ].join("\n");
}

export interface Place {
  dir: string;
  interface: string;
}

export interface Membership {
  roster: Roster;
  own: Member;
}

function wg(...args: string[]): Promise<RunResult> {
  return runProgram("wg", args, { env: { PATH: process.env.PATH }, timeoutMs: 30 * second });
}

/** This machine's part of a mesh: its key, its copy of the roster, and its WireGuard interface. */
export class Machine {
  readonly name: string;
  private readonly folder: string;

  constructor(place: Place) {
    if (!/^\w[\w.-]{0,14}$/.test(place.interface))
      throw invalidField("interface", "Use up to 15 letters, digits, dots and dashes.");
    this.name = place.interface;
    this.folder = path.resolve(place.dir);
  }

  file(ending: "conf" | "key" | "json" | "lock" | "sync"): string {
    return path.join(this.folder, `${this.name}.${ending}`);
  }

  /** One command at a time, since a provisioning tool may add many nodes at once. */
  async changing<T>(work: () => Promise<T>): Promise<T> {
    const wait = { timeoutMs: 60 * second, signal: new AbortController().signal };
    const isLocked = await this.needingAccess(async () => {
      await mkdir(this.folder, { recursive: true, mode: 0o700 });
      return pollUntil(wait, async () => !(await takeLock(this.file("lock"))));
    });
    if (!isLocked) throw conflict("Another keelson mesh command is still running here. Wait for it to end.");
    return work().finally(() => rm(this.file("lock"), { force: true }));
  }

  async publicKey(): Promise<string | undefined> {
    const privateKey = await this.privateKey();
    return privateKey && publicKeyOf(privateKey);
  }

  /** Returns the public key. */
  async ensureKey(): Promise<string> {
    const known = await this.publicKey();
    if (known) return known;
    const privateKey = newPrivateKey();
    await writeAtomically(this.file("key"), `${privateKey}\n`);
    return publicKeyOf(privateKey);
  }

  async roster(): Promise<Roster | undefined> {
    const json = await this.read("json");
    if (json === undefined) return undefined;
    const roster = readRoster(json);
    if (roster) return roster;
    throw failure(`${this.file("json")} is damaged. Replace it with another machine's copy.`);
  }

  async membership(): Promise<Membership> {
    const roster = await this.roster();
    if (roster) return { roster, own: await this.placeIn(roster) };
    throw failure(
      "This machine is in no mesh. Begin with keelson mesh init on the control plane, or keelson mesh key on a node.",
    );
  }

  /** Writes the configuration. If the interface is up, it gets the new peers without dropping its connections. */
  async adopt(roster: Roster): Promise<Membership & { isUp: boolean }> {
    const own = await this.placeIn(roster);
    const privateKey = (await this.privateKey()) ?? "";
    if (!(await this.roster())) this.checkVacant(roster);
    await writeAtomically(this.file("json"), `${JSON.stringify(roster, null, 2)}\n`);
    await writeAtomically(this.file("conf"), wgConfig("wg-quick", roster, own, privateKey));
    const isUp = (await this.show("public-key"))?.[0] === own.key;
    if (isUp) await this.sync(wgConfig("wg", roster, own, privateKey));
    return { roster, own, isUp };
  }

  /** The last handshake of each peer that has ever answered, by public key. Undefined while the interface is down. */
  async handshakes(): Promise<Map<string, Date> | undefined> {
    const rows = (await this.show("latest-handshakes"))?.map((line) => line.split("\t"));
    const answered = rows?.filter(([, seconds]) => Number(seconds) > 0);
    return answered && new Map(answered.map(([key = "", at]) => [key, new Date(Number(at) * second)]));
  }

  private async placeIn({ members }: Roster): Promise<Member> {
    const key = await this.publicKey();
    const own = members.find((member) => member.key === key);
    if (own) return own;
    throw failure(
      "This machine's key is not in the roster. Run keelson mesh key here, and the line that it prints on the control plane.",
    );
  }

  private checkVacant({ network }: Roster): void {
    if (existsSync(this.file("conf")))
      throw conflict(`${this.file("conf")} is not Keelson's. Choose another name with --interface.`);
    for (const [name, addresses = []] of Object.entries(networkInterfaces())) {
      const used = addresses.find(({ family, address }) => family === "IPv4" && isWithin(network, address));
      if (used)
        throw conflict(
          `${name} has the address ${used.address}, which lies in ${network}. Make the mesh with another --network.`,
        );
    }
  }

  private async show(field: string): Promise<string[] | undefined> {
    // Without `wg` the files can still be written, and no interface is up.
    const result = await wg("show", this.name, field).catch(() => undefined);
    return result?.exitCode === 0 ? result.stdout : undefined;
  }

  private async sync(config: string): Promise<void> {
    const file = this.file("sync");
    await writeAtomically(file, config);
    const { exitCode, stderr } = await wg("syncconf", this.name, file).finally(() => rm(file));
    if (exitCode === 0) return;
    throw failure(
      `The change is saved, but the running interface did not take it: ${stderr.join(" ")}\n` +
        `Fix that, then run: systemctl reload wg-quick@${this.name}`,
    );
  }

  private async privateKey(): Promise<string | undefined> {
    const key = (await this.read("key"))?.trim();
    if (key === undefined || keyPattern.test(key)) return key;
    throw failure(`${this.file("key")} holds no WireGuard key. Delete it, and run keelson mesh key.`);
  }

  private read(ending: "key" | "json"): Promise<string | undefined> {
    return this.needingAccess(() => ifPresent(readFile(this.file(ending), "utf8")));
  }

  private needingAccess<T>(work: () => Promise<T>): Promise<T> {
    return work().catch((error: unknown) => {
      if (codeOf(error) !== "EACCES") throw error;
      throw failure(`${this.folder} is closed to this user. Run the command with sudo.`);
    });
  }
}
