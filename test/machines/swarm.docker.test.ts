// Two real engines, each a host of its own. The tests of one installation follow on from each other.
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { addressToward } from "~/base/network/own-address";
import type { Client, Json } from "../support/client";
import {
  backUp,
  calm,
  dataVolume,
  fingerprint,
  keeperRepository,
  oddFiles,
  sh,
  succeed,
} from "../support/data";
import { send } from "../support/http";
import { Installation, quietPort } from "../support/installation";
import { hasSwarm } from "../support/programs";
import { startRegistry } from "../support/registry";
import { Repository, sampleApp } from "../support/repository";
import {
  connectOverSsh,
  cutWorker,
  exposeOverTls,
  formSwarm,
  manager,
  reconnectWorker,
  outsideRegistry,
  startOnSwarm,
  worker,
} from "../support/swarm";
import { Traffic } from "../support/traffic";
import { eventually } from "../support/waiting";
import { runtimeContract } from "./runtime-contract";

const { address: registryAddress, settings: registry } = hasSwarm
  ? await outsideRegistry()
  : { address: "", settings: {} };
/** `npm run test:docker` takes the contract and the first steps, and `npm run test:slow` all of it. */
const isSlow = Boolean(process.env.KEELSON_TEST_SLOW);

describe.runIf(hasSwarm)("on a swarm", () => {
  let tlsAccess: Record<string, string>;

  beforeAll(async () => {
    await formSwarm();
    await startRegistry(registryAddress);
    tlsAccess = await exposeOverTls();
  });

  describe("the runtime", () => {
    if (hasSwarm) vi.stubEnv("DOCKER_HOST", manager.dockerHost);
    runtimeContract("swarm", registry, {
      registryPassword: "",
      accessOf: async () => ({
        address: tlsAccess.address,
        caCertificate: tlsAccess.ca_certificate,
        certificate: tlsAccess.certificate,
        privateKey: tlsAccess.private_key,
      }),
    });
  });

  describe("an installation", () => {
    let keelson: Installation;
    let api: Client;
    let web: Json;
    let keeper: Json;
    let ids: { manager: string; worker: string };
    let edgeSettings: Record<string, string>;
    const repo = new Repository(sampleApp("v0"));
    const placementOf = (app: Json) => api.get(`/api/apps/${app.id}/placement`);
    const nodesOf = async (app: Json) =>
      (await placementOf(app)).nodes.flatMap(({ id, replicas }: Json) => Array(replicas).fill(id)).sort();
    const changeWorker = (changes: object) => api.ok("PATCH", `/api/admin/nodes/${ids.worker}`, changes);
    const containersOnWorker = (app: Json) =>
      worker.docker("ps", "-q", "--filter", `label=dev.keelson.app=${app.id}`);

    beforeAll(async () => {
      ids = { manager: manager.id, worker: worker.id };
      edgeSettings = {
        KEELSON_CONTROL_ADDRESS: `${await addressToward(manager.address)}:${await quietPort()}`,
        KEELSON_EDGE_TOKEN: "t".repeat(32),
      };
      keelson = await startOnSwarm({ ...registry, ...edgeSettings });
      ({ api } = keelson);
      web = await api.launch({ repo_url: repo.path, replicas: 2 });
    });

    test("two replicas serve from both nodes, and one with no engine connected says what it lacks", async () => {
      expect(await nodesOf(web)).toEqual([ids.manager, ids.worker].sort());
      const answers = await Promise.all(
        [1, 2, 3, 4].map(async () => (await send(`${web.url}/instance`)).text),
      );
      expect(new Set(answers).size).toBe(2);
      await expect
        .poll(async () => (await api.lines(`/api/apps/${web.id}/logs/runtime?q=starting`)).length)
        .toBe(2);
      expect((await placementOf(web)).nodes.map(({ lacks }: Json) => lacks).filter(Boolean)).toEqual([
        expect.stringContaining("connect it on the Nodes page"),
      ]);
      expect((await api.get(`/api/apps/${web.id}/live-stats`)).replicas).toBe(1);
      await api.live(await api.post(`/api/apps/${web.id}/restart`));
      await calm(keelson);
      await expect.poll(() => containersOnWorker(web).split("\n").length).toBe(1);
    });

    test("an engine is connected over SSH, and never over plain HTTP to a public address", async () => {
      const route = `/api/admin/nodes/${ids.worker}/engine`;
      const refused = await api.call("PUT", route, { address: "tcp://203.0.113.7:2375" });
      expect([refused.status, refused.body.fields.address]).toEqual([
        422,
        expect.stringContaining("loopback or private"),
      ]);
      expect((await api.ok("PUT", route, tlsAccess)).engine.error).toBeNull();
      const { before, sshd } = await connectOverSsh(api);
      expect(before.engine.error).toContain("authorized_keys");
      expect(
        (await api.ok("PUT", route, { address: sshd.addressOf(manager.socket) })).engine.error,
      ).toContain("another machine");
      expect(
        (await api.ok("PUT", route, { address: sshd.addressOf(worker.socket) })).engine.error,
      ).toBeNull();
      expect((await api.get(`/api/apps/${web.id}/live-stats`)).replicas).toBe(2);
      expect(await keelson.db.dump()).not.toContain("PRIVATE KEY");
    });

    test.runIf(isSlow)(
      "10 deploys drop no request at either of two edges",
      { timeout: 400_000 },
      async () => {
        const other = await Installation.prepare({ ...edgeSettings, KEELSON_URL: keelson.url });
        await other.serve("--only", "edge");
        const otherUrl = `http://${web.host}:${other.env.PORT}`;
        await eventually("the second edge", async () => (await send(otherUrl)).status === 200);
        const traffics = [new Traffic(web.url), new Traffic(otherUrl)];
        for (let version = 1; version <= 10; version++) {
          repo.commit({ VERSION: `v${version}` });
          await api.live(await api.deploy(web));
          await eventually("visitors to see it", () =>
            traffics.every(({ versions }) => versions.has(`v${version}`)),
          );
        }
        for (const traffic of traffics) expect((await traffic.stop()).failures).toEqual([]);
        expect(await nodesOf(web)).toEqual([ids.manager, ids.worker].sort());
        await other.server.end();
        await keelson.db.forgetEdges();
      },
    );

    test("with no room the deploy fails and says so, and the live release stays", async () => {
      const { live_deployment_id: live } = await api.ok("PATCH", `/api/apps/${web.id}`, {
        memory_mb: 262144,
      });
      expect((await api.ended(await api.post(`/api/apps/${web.id}/restart`))).error).toContain(
        "no room for the app in the region default",
      );
      expect(await api.ok("PATCH", `/api/apps/${web.id}`, { memory_mb: 512 })).toMatchObject({
        status: "running",
        live_deployment_id: live,
      });
      expect(
        (await api.call("PATCH", `/api/apps/${web.id}`, { region: "mars" })).body.fields.region,
      ).toContain("Use one of: default");
    });

    test.runIf(isSlow)("a drained node gives up its replicas with no failed request", async () => {
      expect((await api.call("DELETE", `/api/admin/nodes/${ids.worker}`)).status).toBe(409);
      const traffic = new Traffic(web.url);
      expect(await changeWorker({ draining: true })).toMatchObject({
        state: "draining",
        has_capacity: false,
      });
      await expect.poll(() => nodesOf(web)).toEqual([ids.manager, ids.manager]);
      await calm(keelson);
      expect((await traffic.stop()).failures).toEqual([]);
      await changeWorker({ draining: false });
      await api.live(await api.post(`/api/apps/${web.id}/restart`));
    });

    test.runIf(isSlow)(
      "an app with a volume moves to the other node with identical data, and is backed up, restore-tested and restored there",
      async () => {
        await changeWorker({ draining: true });
        keeper = await api.launch({ repo_url: keeperRepository().path, volumes: dataVolume });
        await changeWorker({ draining: false });
        await api.ok("PUT", `/api/apps/${keeper.id}/files/tool`, {
          path: "/opt/tool",
          content: "#!/bin/sh\necho {{ran}}",
          executable: true,
        });
        await calm(keelson);
        await sh(keeper, oddFiles);
        const original = await fingerprint(keeper);
        expect(await nodesOf(keeper)).toEqual([ids.manager]);

        const traffic = new Traffic(keeper.url);
        await succeed(api, `/api/apps/${keeper.id}/move`, { node_id: ids.worker });
        expect((await traffic.stop()).failures).toEqual([]);
        expect([await nodesOf(keeper), await fingerprint(keeper), await sh(keeper, "/opt/tool")]).toEqual([
          [ids.worker],
          original,
          "{{ran}}",
        ]);

        await api.ok("PATCH", `/api/apps/${keeper.id}/backup-settings`, {
          consistency: "pause",
          before_command: "true",
        });
        const backup = await backUp(api, keeper);
        expect((await succeed(api, `/api/backups/${backup.id}/drill`)).result.kind).toBe("full");
        await sh(keeper, "rm -r 'a b'");
        await succeed(api, `/api/backups/${backup.id}/restore`);
        expect([await nodesOf(keeper), await fingerprint(keeper)]).toEqual([[ids.worker], original]);
      },
    );

    test.runIf(isSlow)(
      "when the worker is cut off no GET fails, its replica is replaced, and its data is restored elsewhere",
      { timeout: 300_000 },
      async () => {
        await api.live(await api.post(`/api/apps/${web.id}/restart`));
        await calm(keelson);
        expect(await nodesOf(web)).toContain(ids.worker);
        const original = await fingerprint(keeper);
        const agent = new http.Agent({ keepAlive: true });
        const statuses = new Set<number>();
        let isOver = false;
        const visitors = ["/", "/", "/slow?ms=300", "/slow?ms=300"].map(async (path) => {
          for (let count = 0; count < 50_000 && !isOver; count++, await sleep(10))
            statuses.add((await send(web.url + path, { agent })).status);
        });
        await eventually("visitors", () => statuses.size > 0);

        cutWorker();
        await expect.poll(() => nodesOf(web), { timeout: 120_000 }).toEqual([ids.manager, ids.manager]);
        isOver = true;
        await Promise.all(visitors);
        agent.destroy();
        expect([...statuses]).toEqual([200]);
        await expect
          .poll(async () => (await api.get("/api/regions")).items.map(({ id }: Json) => id))
          .toEqual([ids.manager]);

        const { volumes } = await placementOf(keeper);
        expect(volumes).toMatchObject({
          is_lost: true,
          backup: { taken_at: expect.any(String) },
          can_move_to: [{ id: ids.manager }],
        });
        const route = `/api/apps/${keeper.id}/move`;
        expect((await api.call("POST", route, { node_id: ids.manager })).body.message).toContain(
          "Name the backup",
        );
        await succeed(api, route, { node_id: ids.manager, backup_id: volumes.backup.id });
        expect([await nodesOf(keeper), await fingerprint(keeper)]).toEqual([[ids.manager], original]);

        expect(containersOnWorker(keeper)).not.toBe("");
        reconnectWorker();
        await expect
          .poll(() => containersOnWorker(keeper) + containersOnWorker(web), {
            timeout: 120_000,
            interval: 500,
          })
          .toBe("");
        expect(await nodesOf(keeper)).toEqual([ids.manager]);
      },
    );

    test.runIf(isSlow)(
      "an app runs in the region that its user picks, and an empty node can be removed",
      async () => {
        await eventually("its return", async () => (await api.get("/api/regions")).items.length === 2);
        await changeWorker({ region: "north" });
        await api.ok("PATCH", `/api/apps/${web.id}`, { region: "north" });
        await api.live(await api.post(`/api/apps/${web.id}/restart`));
        expect(await nodesOf(web)).toEqual([ids.worker, ids.worker]);
        await api.ok("DELETE", `/api/apps/${web.id}`);
        await calm(keelson);
        await api.ok("DELETE", `/api/admin/nodes/${ids.worker}`);
        expect(manager.docker("node", "ls", "-q")).toBe(ids.manager);
      },
    );
  });
});
