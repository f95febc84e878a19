import { createServer } from "node:http";
import Docker from "dockerode";
import { expect, test } from "vitest";
import { listen } from "../../../../test/support/http";
import { AddressGuard } from "../../outbound";
import { chooseApiVersion, isOlder } from "./api-version";
import { Engine } from "./engine";
import { Images } from "./images";

/** Refuses other versions as Docker does, and answers every request with these messages. */
async function engineOf(versions, messages: object[] = []) {
  const paths: string[] = [];
  const server = createServer(({ url }, response) => {
    if (url === "/version") return response.end(JSON.stringify(versions));
    const [, version = ""] = /^\/v([\d.]+)\//.exec(url) ?? [];
    const fault = isOlder(version, versions.MinAPIVersion)
      ? "old"
      : isOlder(versions.ApiVersion, version) && "new";
    if (fault)
      return response
        .writeHead(400)
        .end(JSON.stringify({ message: `client version ${version} is too ${fault}.` }));
    paths.push(url);
    response.end(messages.map((one) => `${JSON.stringify(one)}\r\n`).join(""));
  });
  const docker = new Docker({ protocol: "http", host: "127.0.0.1", port: await listen(server) });
  return { paths, engine: new Engine("abcdefghij", docker) };
}

test.each([
  ["1.41", "1.12", "1.41"],
  ["1.52", "1.44", "1.51"],
  ["1.100", "1.60", "1.60"],
])("an engine with %s down to %s is asked in %s", (ApiVersion, MinAPIVersion, agreed) => {
  expect(chooseApiVersion({ ApiVersion, MinAPIVersion })).toBe(agreed);
});

test("an engine that is upgraded or downgraded under Keelson fails no request", async () => {
  const versions = { ApiVersion: "1.41", MinAPIVersion: "1.12" };
  const { engine, paths } = await engineOf(versions);
  for (const next of [{}, { ApiVersion: "1.52", MinAPIVersion: "1.44" }, { ApiVersion: "1.47" }]) {
    Object.assign(versions, next);
    await engine.docker.ping();
  }
  expect(paths).toEqual(["/v1.41/_ping", "/v1.51/_ping", "/v1.47/_ping"]);
});

test("a pull with none of the fields that Docker is removing logs each step once, and its error is heard", async () => {
  const ticks = Array.from({ length: 200 }, (_, current) => [
    { id: "a", status: "Downloading", progressDetail: { current, total: 200 } },
    { id: "b", status: "Waiting", progressDetail: {} },
  ]);
  const { engine } = await engineOf({ ApiVersion: "1.52", MinAPIVersion: "1.44" }, [
    ...ticks.flat(),
    { id: "a", status: "Pull complete", progressDetail: {} },
    { errorDetail: { message: "no matching manifest for linux/amd64" } },
  ]);
  const lines: string[] = [];
  const request = { log: (line) => lines.push(line), signal: new AbortController().signal };
  await expect(new Images(engine, new AddressGuard([])).pull("shop:1", request)).rejects.toThrow(
    "not built for this server's kind of processor",
  );
  expect(lines).toEqual(["b: Waiting", "a: Pull complete"]);
});
