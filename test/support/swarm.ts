import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync } from "node:fs";
import net from "node:net";
import path from "node:path";
import { pipeline } from "node:stream";
import tls from "node:tls";
import { addressToward } from "~/base/network/own-address";
import { packageRoot } from "~/base/system/package-root";
import { later, scratchFolder } from "./cleanup";
import type { Client, Json } from "./client";
import { Installation, quietPort } from "./installation";
import { registryLogin } from "./registry";
import { writeFiles } from "./repository";
import { Sshd } from "./sshd";
import { selfSigned } from "./tls";
import { eventually } from "./waiting";

class TestNode {
  readonly address: string;
  readonly dockerHost: string;
  /** Runs its arguments in the node's network. */
  readonly enter: string[];

  constructor(description = "") {
    const [address = "", dockerHost = "", namespace = ""] = description.split(",");
    [this.address, this.dockerHost, this.enter] = [address, dockerHost, ["ip", "netns", "exec", namespace]];
  }

  run(script: string): void {
    execFileSync("env", [...this.enter, "sh", "-ec", script]);
  }

  get socket(): string {
    return this.dockerHost.replace("unix://", "");
  }

  get id(): string {
    return this.docker("info", "--format", "{{.Swarm.NodeID}}");
  }

  docker(...args: string[]): string {
    return execFileSync("docker", ["--host", this.dockerHost, ...args], {
      encoding: "utf8",
      stdio: "pipe",
    }).trim();
  }

  /** Removes whatever any test has left of that kind. */
  clear(kind: string, listing: string[], ...removal: string[]): void {
    for (const id of this.docker(kind, "ls", "-q", ...listing)
      .split("\n")
      .filter(Boolean)) {
      try {
        this.docker(kind, "rm", ...removal, id);
      } catch {
        // It is going by itself.
      }
    }
  }
}

const [first, second] = process.env.KEELSON_TEST_NODES?.split(" ") ?? [];
export const [manager, worker] = [new TestNode(first), new TestNode(second)];

function runSetting(name: string): void {
  const [program = "", ...args] = process.env[name]?.split(" ") ?? [];
  execFileSync(program, args);
}

export const cutWorker = () => runSetting("KEELSON_TEST_CUT_NODE");
export const reconnectWorker = () => runSetting("KEELSON_TEST_MEND_NODE");

function clearNodes(): void {
  const ours = ["--filter", "label=dev.keelson.installation"];
  for (const node of [worker, manager]) {
    if (node.id) node.docker("swarm", "leave", "--force");
    node.run("iptables -t raw -F; ip6tables -t raw -F");
    node.clear("container", ["-a", ...ours], "-f");
    for (const kind of ["volume", "network"]) node.clear(kind, ours);
    node.clear("image", ours, "-f");
  }
}

/** A new swarm of the two nodes, which goes with the test file. */
export async function formSwarm(): Promise<void> {
  reconnectWorker();
  clearNodes();
  later(() => (reconnectWorker(), clearNodes()));
  manager.docker("swarm", "init", "--advertise-addr", manager.address);
  worker.docker(
    "swarm",
    "join",
    "--token",
    manager.docker("swarm", "join-token", "-q", "worker"),
    `${manager.address}:2377`,
  );
  await eventually(
    "both nodes",
    () => manager.docker("node", "ls", "--format", "{{.Status}}") === "Ready\nReady",
  );
}

/** Debian's registry, in place of the official image. */
export function buildRegistryImage(): string {
  const image = "stand-in-registry:bookworm";
  const folder = writeFiles(scratchFolder(), {
    "config.yml": JSON.stringify({
      version: "0.1",
      storage: { filesystem: { rootdirectory: "/var/lib/registry" } },
      http: { addr: ":5000" },
    }),
    Dockerfile:
      'FROM debian:bookworm-slim\nCOPY . /opt/\nCMD ["/opt/registry", "serve", "/opt/config.yml"]\n',
  });
  copyFileSync(
    execFileSync("which", ["docker-registry"], { encoding: "utf8" }).trim(),
    path.join(folder, "registry"),
  );
  manager.docker("build", "--quiet", "--tag", image, folder);
  return image;
}

/** For a registry on this machine, at the address by which the nodes reach it. */
export async function outsideRegistry(): Promise<{ address: string; settings: Record<string, string> }> {
  const address = `${await addressToward(manager.address)}:${await quietPort()}`;
  const { username: KEELSON_REGISTRY_USERNAME, password: KEELSON_REGISTRY_PASSWORD } = registryLogin;
  return {
    address,
    settings: { KEELSON_REGISTRY: `${address}/team`, KEELSON_REGISTRY_USERNAME, KEELSON_REGISTRY_PASSWORD },
  };
}

export async function startOnSwarm(settings: Record<string, string>): Promise<Installation> {
  const keelson = await Installation.start({
    KEELSON_RUNTIME: "swarm",
    DOCKER_HOST: manager.dockerHost,
    ...settings,
  });
  await eventually("the nodes", async () => (await keelson.api.get("/api/regions")).items.length === 2);
  return keelson;
}

/** On one engine the edge reaches containers by their own addresses, so it must run in the manager's network. */
export async function serveOnManager(keelson: Installation): Promise<() => Promise<void>> {
  const port = Number(keelson.env.PORT);
  const env = { ...keelson.env, HOST: manager.address } as never;
  const server = spawn(
    "env",
    [...manager.enter, process.execPath, path.join(packageRoot, "bin/keelson.js"), "serve"],
    { env, stdio: "ignore" },
  );
  const ended = once(server, "exit");
  const relay = net.createServer((client) =>
    pipeline(client, net.connect(port, manager.address), client, () => undefined),
  );
  await once(relay.listen(port, "127.0.0.1"), "listening");
  const stop = async () => void (server.kill(), relay.close(), await ended);
  later(stop);
  await keelson.healthy();
  return stop;
}

/** The worker's engine behind mutual TLS. Returns what an administrator would enter. */
export async function exposeOverTls(): Promise<Record<string, string>> {
  const [server, client, port] = [
    selfSigned("engine", "engine"),
    selfSigned("keelson", "keelson"),
    await quietPort(),
  ];
  const options = {
    cert: server.cert,
    key: server.key,
    ca: client.cert,
    requestCert: true,
    allowHalfOpen: true,
  };
  const listener = tls.createServer(options, (socket) => {
    const engine = net.connect({ path: worker.socket, allowHalfOpen: true });
    socket
      .on("error", () => engine.destroy())
      .on("close", () => engine.destroy())
      .pipe(engine);
    engine.on("error", () => socket.destroy()).pipe(socket);
  });
  await once(listener.listen(port, "127.0.0.1"), "listening");
  later(() => listener.close());
  return {
    address: `https://127.0.0.1:${port}`,
    ca_certificate: server.cert,
    certificate: client.cert,
    private_key: client.key,
  };
}

/** Returns the node as it was before its user had Keelson's key, and after. */
export async function connectOverSsh(api: Client): Promise<{ before: Json; after: Json; sshd: Sshd }> {
  const sshd = await Sshd.start();
  const route = `/api/admin/nodes/${worker.id}/engine`;
  const before = await api.ok("PUT", route, { address: sshd.addressOf(worker.socket) });
  sshd.authorize(before.engine.public_key);
  const after = await eventually(
    "the engine",
    async () => [await api.post(`${route}/check`)].find(({ engine }) => !engine.error),
    { everyMs: 300 },
  );
  return { before, after, sshd };
}
