import { once } from "node:events";
import { Agent } from "node:http";
import net from "node:net";
import type { Duplex } from "node:stream";
import tls from "node:tls";
import { inspect } from "node:util";
import Docker from "dockerode";
import type { Client } from "ssh2";
import { failure, messageOf } from "~/base/errors";
import { bareHost } from "~/base/network/hosts";
import { isPrivateHost } from "~/base/network/private-address";
import { second } from "~/base/time";
import type { EngineAccess } from "../fleet";

const connectMs = 5 * second;
const heartbeatMs = 10 * second;
const defaultPorts: Record<string, number> = { "ssh:": 22, "https:": 2376, "http:": 2375 };

export const engineForms =
  "Use ssh://user@host, https://host:2376, or http://host:2375 on a private network.";

/** Why this address is not allowed for an engine, or undefined if it is. */
export function engineAddressFault(address: string): string | undefined {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url?.hostname || !defaultPorts[url.protocol] || url.password) return engineForms;
  if (url.protocol === "ssh:" && !url.username) return "Name the user too, as in ssh://keelson@10.50.0.2.";
  if (url.protocol === "http:" && !isPrivateHost(url.hostname))
    return `Plain HTTP would let anyone on the way control that machine, so it goes only to a loopback or private IP address. ${engineForms}`;
  return undefined;
}

export function serverOf(address: string): { hostname: string; port: number } {
  const { hostname, port, protocol } = new URL(address);
  return { hostname: bareHost(hostname), port: Number(port) || (defaultPorts[protocol] ?? 0) };
}

/** The connection to one node's engine. Over SSH, all requests are channels of a single connection. */
export class EngineConnection {
  readonly docker: Docker;
  private readonly open = new Set<Duplex>();
  private session: Promise<Client> | undefined;
  /** The last connection error, cached briefly so that an unreachable node does not make every call wait. */
  private refusal: { error: Error; until: number } | undefined;

  constructor(
    private readonly nodeName: string,
    readonly access: EngineAccess,
  ) {
    // dockerode formats each request's options to unlimited depth, even when it does not log them. Through the agent,
    // that would include every open socket.
    const agent = Object.assign(new Agent(), { [inspect.custom]: () => "[engine]" });
    agent.createConnection = (_options, done) => {
      const answer = done as (error: Error | null, stream?: Duplex) => void;
      this.connect().then((stream) => answer(null, stream), answer);
      return undefined;
    };
    this.docker = new Docker({ protocol: "http", host: "engine", port: 80, agent } as Docker.DockerOptions);
  }

  /** Ends every call and stream, which would otherwise wait for a machine that has gone. */
  close(): void {
    this.breakStreams();
    void this.session?.then(
      (client) => client.destroy(),
      () => undefined,
    );
  }

  /** Ends streams with an error, because a stream that ended normally would look complete. */
  private breakStreams(): void {
    const error = failure(
      `The connection to the node ${this.nodeName} was lost. Check the node, then try again.`,
    );
    for (const stream of this.open) {
      stream.emit("error", error);
      stream.destroy();
    }
    this.open.clear();
  }

  private async connect(): Promise<Duplex> {
    if (this.refusal && this.refusal.until > Date.now()) throw this.refusal.error;
    const { address } = this.access;
    try {
      const fault = engineAddressFault(address);
      if (fault) throw new Error(fault);
      const stream = await (address.startsWith("ssh:") ? this.channel() : this.socket());
      this.open.add(stream);
      return stream.on("error", () => undefined).once("close", () => this.open.delete(stream));
    } catch (cause) {
      const error = failure(
        `The engine of the node ${this.nodeName} cannot be reached (${messageOf(cause)}). An administrator must fix that.`,
      );
      this.refusal = { error, until: Date.now() + second };
      throw error;
    }
  }

  private async socket(): Promise<Duplex> {
    const { address, privateKey: key, certificate: cert, caCertificate: ca } = this.access;
    const { hostname: host, port } = serverOf(address);
    const isSecure = address.startsWith("https:");
    const socket = isSecure ? tls.connect({ host, port, key, cert, ca }) : net.connect({ host, port });
    const timer = setTimeout(() => socket.destroy(new Error("no answer in 5 seconds")), connectMs);
    await once(socket, isSecure ? "secureConnect" : "connect").finally(() => clearTimeout(timer));
    return socket.setKeepAlive(true, heartbeatMs).setNoDelay();
  }

  private async channel(): Promise<Duplex> {
    const client = await (this.session ??= this.signIn());
    const socketPath = decodeURIComponent(new URL(this.access.address).pathname.replace(/^\/$/, ""));
    return new Promise((resolve, reject) => {
      client.openssh_forwardOutStreamLocal(socketPath || "/var/run/docker.sock", (error, channel) => {
        if (error)
          return reject(new Error("the user may not open Docker's socket; add it to the docker group"));
        // The socket methods that node:http expects to exist.
        const ignored = (): Duplex => channel;
        resolve(
          Object.assign(channel, { setTimeout: ignored, setNoDelay: ignored, ref: ignored, unref: ignored }),
        );
      });
    });
  }

  private async signIn(): Promise<Client> {
    const { address, privateKey, hostKeys = [] } = this.access;
    const { hostname: host, port } = serverOf(address);
    const client = new (await import("ssh2")).default.Client();
    let isOver = false;
    return new Promise((resolve, reject) => {
      const end = (error: Error & { level?: string }): void => {
        if (isOver) return;
        isOver = true;
        this.session = undefined;
        this.breakStreams();
        client.destroy();
        reject(
          error.level === "client-authentication"
            ? new Error("Keelson's key is not in the user's authorized_keys")
            : error,
        );
      };
      client.on("ready", () => resolve(client.setNoDelay())).on("error", end);
      const closed = (): void => end(new Error("the SSH server closed the connection"));
      client.on("end", closed).on("close", closed);
      client.connect({
        host,
        port,
        username: decodeURIComponent(new URL(address).username),
        privateKey,
        readyTimeout: connectMs,
        keepaliveInterval: heartbeatMs,
        hostVerifier: (key: Buffer) =>
          hostKeys.some((pinned) => pinned.split(" ")[1] === key.toString("base64")),
      });
    });
  }
}
