// dockerode's own BuildKit session is not used, because it would send one login to every registry that a Dockerfile
// names, and would outlive a cancelled build.
import { randomUUID } from "node:crypto";
import type { Duplex } from "node:stream";
import { Server, ServerCredentials, status, type sendUnaryData } from "@grpc/grpc-js";
import protobuf from "protobufjs/minimal.js";
import { untilAborted } from "~/base/time";
import type { Login } from "../../git/route";
import { canonicalRegistry, type RegistryLogins } from "../registries";
import type { Engine } from "./engine";

export interface Session {
  id: string;
  close(): void;
}

const numberField = (number: number): number => number << 3;
const textField = (number: number): number => (number << 3) | 2;

function firstText(bytes: Buffer): string {
  const reader = protobuf.Reader.create(bytes);
  return bytes.length > 0 && reader.uint32() === textField(1) ? reader.string() : "";
}

/** BuildKit's `GetSecretRequest` is an id, and its `GetSecretResponse` the secret's bytes. */
const secret = {
  path: "/moby.buildkit.secrets.v1.Secrets/GetSecret",
  serialize: (value: string): Buffer =>
    Buffer.from(protobuf.Writer.create().uint32(textField(1)).string(value).finish()),
};

/** BuildKit's `CredentialsRequest` is a host, and its `CredentialsResponse` a user name and a secret. */
const credentials = {
  path: "/moby.filesync.v1.Auth/Credentials",
  serialize: ({ username = "", password = "" }: Partial<Login>): Buffer =>
    Buffer.from(
      protobuf.Writer.create()
        .uint32(textField(1))
        .string(username)
        .uint32(textField(2))
        .string(password)
        .finish(),
    ),
};

/**
 * BuildKit checks the session every few seconds, and closes one that does not answer. A pull that outlasts that would
 * fail with "no active session". The answer is gRPC's `HealthCheckResponse`, with the status SERVING.
 */
const healthCheck = {
  path: "/grpc.health.v1.Health/Check",
  serving: Buffer.from(protobuf.Writer.create().uint32(numberField(1)).int32(1).finish()),
};

/** The connection over which BuildKit asks for a registry's login, or for a secret, during one build. */
export async function openSession(
  engine: Engine,
  logins: RegistryLogins | undefined,
  secrets: Map<string, string>,
  signal: AbortSignal,
): Promise<Session> {
  const id = randomUUID();
  const socket = await untilAborted(signal, () =>
    engine.dial<Duplex>({
      method: "POST",
      path: "/session",
      hijack: true,
      headers: {
        Upgrade: "h2c",
        "X-Docker-Expose-Session-Uuid": id,
        "X-Docker-Expose-Session-Name": "keelson",
      },
    }),
  );
  const server = new Server();
  const answer = ({ request: host }: { request: string }, reply: sendUnaryData<Partial<Login>>): void =>
    reply(null, logins?.get(canonicalRegistry(host)) ?? {});
  server.register<string, Partial<Login>>(
    credentials.path,
    answer,
    credentials.serialize,
    firstText,
    "unary",
  );
  const reveal = ({ request: secretId }: { request: string }, reply: sendUnaryData<string>): void =>
    secrets.has(secretId) ? reply(null, secrets.get(secretId)) : reply({ code: status.NOT_FOUND });
  server.register<string, string>(secret.path, reveal, secret.serialize, firstText, "unary");
  const asItIs = (bytes: Buffer): Buffer => bytes;
  const stillServing = (_: unknown, reply: sendUnaryData<Buffer>): void => reply(null, healthCheck.serving);
  server.register<Buffer, Buffer>(healthCheck.path, stillServing, asItIs, asItIs, "unary");
  server.createConnectionInjector(ServerCredentials.createInsecure()).injectConnection(socket);
  return {
    id,
    close() {
      server.forceShutdown();
      socket.end();
    },
  };
}
