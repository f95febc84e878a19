import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasFirewall } from "../support/programs";
import { Repository } from "../support/repository";

// Says whether it can open a connection to the address that it is given.
const server = `require("node:http").createServer((request, response) => {
  const [, host, port] = request.url.split("/");
  if (!host) return response.end();
  const socket = require("node:net").connect({ host, port, timeout: 2000 });
  const answer = (word) => () => (socket.destroy(), response.end(word));
  socket.on("connect", answer("open")).on("error", answer("closed")).on("timeout", answer("closed"));
}).listen(process.env.PORT);`;

test.runIf(hasFirewall)(
  "an app reaches its own workspace, but neither another's app nor the control plane's parts",
  async () => {
    const keelson = await Installation.start({ KEELSON_RUNTIME: "docker" });
    const source = { repo_url: new Repository({ "package.json": "{}", "server.js": server }).path };
    const other = await keelson.createUser("other@example.com", "--admin");
    const [mine, neighbour, theirs] = [
      await keelson.api.launch(source),
      await keelson.api.launch(source),
      await other.launch(source),
    ];
    const addressOf = async ({ id }: { id: string }) => (await keelson.db.replicas({ id }))[0];
    const reach = async ({ host, port }: { host: string; port: number | string }) =>
      (await send(`${mine.url}/${host}/${port}`)).text;

    expect(await reach(await addressOf(neighbour))).toBe("open");
    expect([(await send(theirs.url)).status, await reach(await addressOf(theirs))]).toEqual([200, "closed"]);

    // The machine as the container sees it, by its network's gateway, and the container's own loopback.
    const gateway = (await addressOf(mine)).host.replace(/\d+$/, "1");
    const control = JSON.parse(readFileSync(keelson.path("run/control.json"), "utf8"));
    for (const host of [gateway, "127.0.0.1"]) {
      for (const port of [new URL(keelson.databaseUrl).port, control.port])
        expect(await reach({ host, port })).toBe("closed");
    }
  },
);
