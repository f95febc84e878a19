// Nothing is simulated here, time included: real containers misbehave for real minutes.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { minute } from "~/base/time";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasDocker } from "../support/programs";
import { Receiver } from "../support/receiver";
import { Repository, sampleApp } from "../support/repository";

const patienceMs = 7 * minute;

test.runIf(hasDocker)(
  "an app that burns CPU, one that leaks memory and one that crash-loops each raise one alert, which resolves",
  { timeout: 3 * patienceMs },
  async () => {
    const { api } = await Installation.start({
      KEELSON_RUNTIME: "docker",
      KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
    });
    const receiver = await Receiver.start();
    const busy = new Repository(
      sampleApp("v1", { "server.cjs": readFileSync(new URL("../fixtures/busy.cjs", import.meta.url)) }),
    );
    const launch = (name: string, settings: object) => api.launch({ name, repo_url: busy.path, ...settings });
    await api.post("/api/webhooks", {
      name: "Pager",
      url: receiver.url,
      events: ["alert.fired", "alert.resolved"],
    });
    const apps = {
      cpu: await launch("burner", { cpus: 0.2 }),
      memory: await launch("leaker", { memory_mb: 512 }),
      crashloop: await launch("crasher", {
        repo_url: new Repository(sampleApp("v1")).path,
        env: { MODE: "crash-loop" },
      }),
    };
    await api.ok("PUT", `/api/apps/${apps.cpu.id}/alert-rules`, {
      rules: [{ kind: "cpu", sustain_minutes: 2, threshold: 70 }],
    });
    await send(`${apps.cpu.url}/burn`);
    const held = async () => (await api.get(`/api/apps/${apps.memory.id}/live-stats`)).memory_bytes / 2 ** 20;
    await send(`${apps.memory.url}/hold?mb=${Math.round(480 - (await held()))}`);

    await Promise.all(
      Object.entries(apps).map(async ([kind, { id }]) => {
        await receiver.gets("alert.fired", { app_id: id, kind }, patienceMs);
        await api.ok("PUT", `/api/apps/${id}/env`, { vars: { MODE: "fixed" } });
        await api.live(await api.post(`/api/apps/${id}/restart`));
        await receiver.gets("alert.resolved", { app_id: id, kind }, patienceMs);
      }),
    );
    for (const [kind, { id }] of Object.entries(apps)) {
      expect((await api.get(`/api/alerts?app_id=${id}`)).items).toMatchObject([{ kind, status: "resolved" }]);
      expect(receiver.types(id)).toEqual(["alert.fired", "alert.resolved"]);
    }
  },
);
