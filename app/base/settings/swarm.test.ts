import { expect, test } from "vitest";
import { loadConfig } from "./config";

const token = { KEELSON_EDGE_TOKEN: "t".repeat(32) };

test.each(["tcp://203.0.113.7:2375", "https://203.0.113.7:2375", "engine.example.com:2375"])(
  "plain HTTP to %s is refused",
  (DOCKER_HOST) => {
    expect(() => loadConfig({ DOCKER_HOST })).toThrow("not loopback or private");
    expect(loadConfig({ DOCKER_HOST, DOCKER_TLS_VERIFY: "1" })).toMatchObject({ DOCKER_HOST });
  },
);

test.each(["tcp://10.50.0.1:2375", "tcp://localhost:2375", "tcp://203.0.113.7:2376", "ssh://me@example.com"])(
  "an engine may be at %s",
  (DOCKER_HOST) => {
    expect(loadConfig({ DOCKER_HOST })).toMatchObject({ DOCKER_HOST });
  },
);

test("edges follow a control plane only at a private address", () => {
  for (const KEELSON_CONTROL_ADDRESS of [
    "203.0.113.7:7070",
    "0.0.0.0:7070",
    "control.example.com:7070",
    "10.50.0.1",
  ])
    expect(() => loadConfig({ ...token, KEELSON_CONTROL_ADDRESS })).toThrow("loopback or private");
  for (const KEELSON_CONTROL_ADDRESS of ["10.50.0.1:7070", "[fd00::1]:7070"])
    expect(loadConfig({ ...token, KEELSON_CONTROL_ADDRESS })).toMatchObject({ KEELSON_CONTROL_ADDRESS });
});
