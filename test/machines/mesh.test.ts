import { execFile, execFileSync, spawnSync } from "node:child_process";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { randomLetters } from "~/base/ids";
import { packageRoot } from "~/base/system/package-root";
import {
  decodeRoster,
  encodeRoster,
  newPrivateKey,
  newRoster,
  publicKeyOf,
  withMember,
  withoutMember,
} from "../../cli/mesh/roster";
import { later, scratchFolder } from "../support/cleanup";
import { Daemon } from "../support/daemons";
import { hasWireGuard, isRoot } from "../support/programs";

const someKey = () => publicKeyOf(newPrivateKey());
const ip = (...args: string[]) => execFileSync("ip", args, { encoding: "utf8" });

class Machine {
  readonly dir = scratchFolder(0o700);
  /** Of its interface too: wireguard-go keeps its sockets in one folder for all namespaces. */
  readonly name = `kt${randomLetters(8)}`;
  readonly config = path.join(this.dir, `${this.name}.conf`);
  printed = "";
  private inside: string[] = [];

  get privateKey() {
    return readFileSync(path.join(this.dir, `${this.name}.key`), "utf8").trim();
  }

  async run(...command: string[]) {
    const [program, ...args] = [...this.inside, ...command];
    const { stdout, stderr } = await promisify(execFile)(program, args);
    this.printed += stdout + stderr;
    return stdout.trim();
  }

  mesh(...args: string[]) {
    const keelson = [process.execPath, path.join(packageRoot, "bin/keelson.js")];
    return this.run(...keelson, "mesh", ...args, "--dir", this.dir, "--interface", this.name);
  }

  join(line: string) {
    return this.mesh(...line.split(" ").slice(2));
  }

  isolate() {
    ip("netns", "add", this.name);
    later(() => ip("netns", "delete", this.name));
    this.inside = ["ip", "netns", "exec", this.name];
    return this;
  }

  up() {
    // wireguard-go stays behind, and would hold a pipe open.
    const quick = (verb: string) =>
      spawnSync("ip", [...this.inside.slice(1), "wg-quick", verb, this.config], { stdio: "ignore" }).status;
    later(() => quick("down"));
    expect(quick("up")).toBe(0);
  }

  /** Answers each caller with the caller's address, and enough more to fill many packets. */
  serve(address: string) {
    const script = `require("net").createServer((one) => one.end(one.remoteAddress + " ".repeat(100000) + "!"))
      .listen(7000, process.argv[1], () => console.log("listening"))`;
    return new Daemon("ip", [...this.inside.slice(1), process.execPath, "-e", script, address]).until(
      Boolean,
    );
  }

  async call(address: string, seconds = 20) {
    const script = `require("net").connect(7000, process.argv[1]).setTimeout(${seconds}000, () => process.exit(1)).pipe(process.stdout)`;
    return (await this.run(process.execPath, "-e", script, address)).replace(/ {100000}!/, "");
  }
}

describe("the roster", () => {
  const control = { name: "control", key: someKey(), endpoint: "control.test" };
  const first = newRoster({ network: "10.50.0.0/30", port: 51821 }, control);
  const node = { name: "node", key: someKey() };

  test("hands out the lowest free address, until there is none", () => {
    const full = withMember(first, node);
    expect(full.members.map(({ address }) => address)).toEqual(["10.50.0.1", "10.50.0.2"]);
    const other = { name: "other", key: someKey() };
    expect(() => withMember(full, other)).toThrow("Every address of 10.50.0.0/30 is taken");
    expect(withMember(withoutMember(full, "node"), other).members[1].address).toBe("10.50.0.2");
  });

  test("moves a known machine's endpoint, and shares no name or key", () => {
    const both = withMember(first, node);
    expect(withMember(both, { ...node, endpoint: "2001:db8::1" }).members[1]).toMatchObject({
      address: "10.50.0.2",
      endpoint: "[2001:db8::1]:51821",
    });
    expect(() => withMember(both, { ...node, key: someKey() })).toThrow("Remove it first");
    expect(() => withMember(both, { ...node, name: "twin" })).toThrow("That is the key of node");
    expect(() => withoutMember(both, "control")).toThrow("cannot be removed");
  });

  test.each([
    { name: "node\nPostUp = id" },
    { key: `${node.key}\nPostUp = id` },
    { key: "short" },
    { endpoint: "host\nPostUp = id:1" },
    { endpoint: "host:70000" },
    { endpoint: "300.1.1.1" },
  ])("refuses %j, typed or inside a roster", (fault) => {
    expect(() => withMember(first, { ...node, ...fault })).toThrow(Object.keys(fault)[0]);
    const roster = withMember(first, node);
    expect(decodeRoster(encodeRoster(roster))).toEqual(roster);
    Object.assign(roster.members[1], fault);
    expect(() => decodeRoster(encodeRoster(roster))).toThrow("not a whole roster");
  });

  test.each(["8.8.8.0/24", "10.50.0.1/24", "10.0.0.0/8", "fd00::/64", "10.50"])(
    "refuses the network %s",
    (network) => expect(() => newRoster({ network, port: 51821 }, control)).toThrow("private IPv4 range"),
  );
});

test("keelson mesh overwrites nothing that is not its own, and loses no node that is added at the same time", async () => {
  const control = new Machine();
  const init = ["init", "--endpoint", "control.test", "--network", "100.127.254.0/24"];
  writeFileSync(control.config, "[Interface]\n");
  await expect(control.mesh(...init)).rejects.toThrow("is not Keelson's");
  expect(readFileSync(control.config, "utf8")).toBe("[Interface]\n");

  const fresh = new Machine();
  await fresh.mesh(...init);
  await expect(fresh.mesh(...init)).rejects.toThrow("in a mesh already");
  const lines = await Promise.all(["a", "b", "c"].map((name) => fresh.mesh("add", name, "--key", someKey())));
  expect(readFileSync(fresh.config, "utf8").match(/\[Peer\]/g)).toHaveLength(3);
  await expect(control.join(lines[0])).rejects.toThrow("key is not in the roster");
});

test.skipIf(!hasWireGuard || !isRoot)("two namespaces exchange traffic until one is removed", async () => {
  const [control, node] = [new Machine().isolate(), new Machine().isolate()];
  ip("-n", control.name, "link", "add", "wire", "type", "veth", "peer", "wire", "netns", node.name);
  for (const [index, { name }] of [control, node].entries()) {
    ip("-n", name, "address", "add", `192.0.2.${index + 1}/24`, "dev", "wire");
    for (const link of ["lo", "wire"]) ip("-n", name, "link", "set", link, "up");
  }

  await control.mesh("init", "--endpoint", "192.0.2.1", "--name", "control");
  control.up();
  const key = await node.mesh("key");
  const joining = await control.mesh("add", "node", "--key", key, "--endpoint", "192.0.2.2");
  await node.join(joining);
  node.up();
  await Promise.all([control.serve("10.50.0.1"), node.serve("10.50.0.2")]);
  expect(await node.call("10.50.0.1")).toBe("10.50.0.2");
  expect(await control.call("10.50.0.2")).toBe("10.50.0.1");
  expect(await node.run("wg", "show", node.name, "endpoints")).toContain("192.0.2.1:51821");
  expect(JSON.parse(await control.mesh("list", "--json")).items[1]).toMatchObject({
    name: "node",
    last_handshake: expect.any(String),
  });

  expect(await control.mesh("swarm")).toBe(
    "docker swarm init --advertise-addr 10.50.0.1 --data-path-addr 10.50.0.1 --listen-addr 10.50.0.1:2377",
  );
  expect(await node.mesh("swarm", "--token", "SWMTKN-1-abc")).toBe(
    "docker swarm join --advertise-addr 10.50.0.2 --data-path-addr 10.50.0.2 --listen-addr 10.50.0.2:2377 --token SWMTKN-1-abc 10.50.0.1:2377",
  );

  // A third machine reaches both running interfaces as a peer, and an older roster cannot take it away.
  const third = someKey();
  await node.join(await control.mesh("add", "third", "--key", third));
  expect(await node.run("wg", "show", node.name, "allowed-ips")).toContain(`${third}\t10.50.0.3/32`);
  await expect(node.join(joining)).rejects.toThrow("has a newer roster");
  await expect(node.mesh("remove", "third")).rejects.toThrow("Run this on the control plane");
  expect(await node.call("10.50.0.1")).toBe("10.50.0.2");

  await control.mesh("remove", "node");
  await expect(node.call("10.50.0.1", 1)).rejects.toThrow();

  const travelled = control.printed + node.printed + Buffer.from(joining.split(" ")[3], "base64url");
  for (const [one, other] of [
    [control, node],
    [node, control],
  ]) {
    expect(travelled).not.toContain(one.privateKey);
    for (const file of readdirSync(other.dir).map((name) => path.join(other.dir, name))) {
      expect(readFileSync(file, "utf8")).not.toContain(one.privateKey);
      expect(statSync(file).mode & 0o077).toBe(0);
    }
  }
});
