import * as z from "zod";
import { bareHost } from "../network/hosts";
import { isPrivateHost } from "../network/private-address";

function isPrivateListener(address: string): boolean {
  return (
    /^[^/@]+:\d+$/.test(address) &&
    URL.canParse(`http://${address}`) &&
    isPrivateHost(new URL(`http://${address}`).hostname)
  );
}

export function hostAndPort(address: string): { host: string; port: number } {
  return {
    host: bareHost(address.replace(/:\d+$/, "")),
    port: Number(address.split(":").at(-1)),
  };
}

/** The settings for running on several machines. Each message completes the sentence "It must be …". */
export const swarmSettings = {
  KEELSON_REGISTRY: z
    .string()
    .regex(
      /^[a-z0-9.-]+(\.[a-z0-9-]+|:\d+)(\/[a-z0-9][a-z0-9._-]*)*$/,
      "a registry's host and a path, such as registry.example.com/team",
    )
    .optional(),
  KEELSON_REGISTRY_USERNAME: z.string().optional(),
  KEELSON_REGISTRY_PASSWORD: z.string().optional(),
  KEELSON_CONTROL_ADDRESS: z
    .string()
    .refine(
      isPrivateListener,
      "a loopback or private IP address with a port, such as 10.50.0.1:7070, since edges speak plain HTTP to it",
    )
    .optional(),
  KEELSON_EDGE_TOKEN: z
    .string()
    .regex(/^[\x21-\x7e]{32,}$/, "at least 32 characters long, with no spaces (try: openssl rand -hex 32)")
    .optional(),
};

/** Whether `DOCKER_HOST` would carry the engine's commands across a public network in the clear. */
export function isExposedEngine(dockerHost: string, env: Record<string, string | undefined>): boolean {
  // The Docker client decides on TLS from the port or this variable, never from the scheme.
  if (/^(unix|ssh):|:2376\/?$/.test(dockerHost) || env.DOCKER_TLS_VERIFY === "1") return false;
  const address = `http://${dockerHost.replace(/^\w+:\/\//, "")}`;
  // A name with no dot, such as a Compose service's, is on the local network.
  return (
    !URL.canParse(address) ||
    !(isPrivateHost(new URL(address).hostname) || /^[a-z][\w-]*$/.test(new URL(address).hostname))
  );
}
