import { once } from "node:events";
import net from "node:net";
import { Webhook } from "standardwebhooks";
import { afterEach, beforeAll, expect, test } from "vitest";
import type { AppView } from "~/features/apps/apps/view-schemas";
import type { DeliveryView } from "~/features/monitoring/notifications/schemas";
import { later } from "../support/cleanup";
import type { Client } from "../support/client";
import { Installation } from "../support/installation";
import { behindProxy, join, newPerson, newVisitor, password } from "../support/people";
import { Receiver } from "../support/receiver";
import { Repository, sampleApp } from "../support/repository";
import { eventually } from "../support/waiting";

let keelson: Installation;
let api: Client;
let shop: AppView;
let changes = 0;

beforeAll(async () => {
  keelson = await Installation.start({ ...behindProxy, KEELSON_ALLOWED_NETWORKS: "127.0.0.1" });
  api = keelson.api;
  shop = await api.launch({ name: "shop", repo_url: new Repository(sampleApp("v1")).path });
});

afterEach(() => keelson.db.removeChannels());

async function subscribe(events: string[], settings: object = {}, client = api) {
  const receiver = await Receiver.start();
  const url = `${receiver.url}/in/s3cret-path`;
  const { id, secret } = await client.post("/api/webhooks", { name: "Ops", url, events, ...settings });
  const path = `/api/webhooks/${id}`;
  const deliveries = async (): Promise<DeliveryView[]> => (await client.get(`${path}/deliveries`)).items;
  const latest = (wanted: Partial<DeliveryView>) =>
    expect.poll(async () => (await deliveries())[0]).toMatchObject(wanted);
  return { id, secret, path, receiver, deliveries, latest };
}

/** Causes `variables.changed`. */
const change = () => api.ok("PUT", `/api/apps/${shop.id}/env`, { vars: { COUNT: String(++changes) } });
const outboxEmpties = () => expect.poll(keelson.db.countUnsentEvents).toBe(0);

test("a target gets the events that it asked for, signed, with what happened, why, and a link", async () => {
  const [all, exact, subject, oneApp] = [
    await subscribe(["*"]),
    await subscribe(["deployment.failed", "app.deleted"]),
    await subscribe(["variables.*"]),
    await subscribe(["*"], { app_id: shop.id }),
  ];
  const failed = await api.attempt({ name: "blog", repo_url: new Repository(sampleApp("broken")).path });
  await api.ok("DELETE", `/api/apps/${failed.app_id}`);
  await change();
  for (const { receiver } of [all, subject, oneApp]) await receiver.gets("variables.changed");
  await exact.receiver.gets("app.deleted");
  // The answer to a change shows the values.
  for (const { receiver } of [subject, oneApp]) await receiver.gets("variables.read");
  expect([exact, subject, oneApp].map(({ receiver }) => receiver.types())).toEqual([
    ["deployment.failed", "app.deleted"],
    ["variables.changed", "variables.read"],
    ["variables.changed", "variables.read"],
  ]);
  expect(all.receiver.types()).toEqual(expect.arrayContaining(["app.created", "deployment.queued"]));

  const [{ text, headers }] = exact.receiver.requests;
  expect(new Webhook(exact.secret).verify(text, headers)).toEqual({
    type: "deployment.failed",
    timestamp: expect.stringMatching(/Z$/),
    data: expect.objectContaining({
      app_id: failed.app_id,
      summary: "blog #1 failed",
      error: failed.error?.split("\n")[0],
      url: `${keelson.url}/app/${failed.app_id}/deployments/${failed.id}`,
    }),
  });
  expect(() => new Webhook(all.secret).verify(text, headers)).toThrow("signature");
});

test("the URL and the secret are kept sealed, survive a new master key, and the secret can be replaced", async () => {
  const { path, secret, receiver } = await subscribe(["app.deleted"]);
  receiver.reply = (response, request) => response.writeHead(404).end(`Cannot POST ${request.path}`);
  expect(await keelson.command(["admin", "rotate-key"]).exitCode).toBe(0);
  const { secret: next } = await api.post(`${path}/rotate`);
  expect(await api.post(`${path}/test`)).toMatchObject({
    status: "failed",
    response_status: 404,
    response_body: "Cannot POST /in/***",
    next_attempt_at: null,
  });
  const [{ text, headers }] = receiver.requests;
  expect(new Webhook(next).verify(text, headers)).toMatchObject({ type: "webhook.test" });
  const everything =
    (await keelson.db.dump()) + keelson.server.stdout + JSON.stringify(await api.get("/api/webhooks"));
  expect([secret, next, "s3cret-path"].filter((word) => everything.includes(word))).toEqual([]);
});

test("a paused target is told nothing, an edit takes effect, and a delivery can be sent again", async () => {
  const { path, receiver, deliveries, latest } = await subscribe(["variables.changed"]);
  await api.ok("PATCH", path, { enabled: false });
  await change();
  await outboxEmpties();
  expect(await deliveries()).toEqual([]);

  const moved = await Receiver.start();
  expect(await api.ok("PATCH", path, { enabled: true, name: "Moved", url: moved.url })).toMatchObject({
    name: "Moved",
    events: ["variables.changed"],
  });
  await change();
  await latest({ status: "delivered", response_status: 200, response_body: "thanks" });
  await api.post(`${path}/deliveries/${(await deliveries())[0].id}/redeliver`);
  await expect.poll(() => moved.requests).toHaveLength(2);
  const [first, second] = moved.requests.map(({ text, headers }) => [text, headers["webhook-id"]]);
  expect([second, receiver.requests]).toEqual([first, []]);

  await api.ok("DELETE", path);
  expect((await api.call("GET", path)).status).toBe(404);
});

test("only the last 50 deliveries are kept", async () => {
  const { path, deliveries } = await subscribe(["app.deleted"]);
  const ids: string[] = [];
  for (let count = 0; count < 52; count++) ids.unshift((await api.post(`${path}/test`)).id);
  expect((await deliveries()).map(({ id }) => id)).toEqual(ids.slice(0, 50));
  expect(await keelson.db.notificationStatuses()).toHaveLength(50);
});

test("failures are tried again ever more slowly, not before the target asks, and not for ever", async () => {
  const { path, receiver, deliveries, latest } = await subscribe(["variables.changed"]);
  const waitSeconds = keelson.db.secondsUntilRetry;
  const hurry = async (attempts: number) => {
    await keelson.db.retryNotificationsNow(attempts);
    await api.ok("PATCH", path, { name: `Ops ${attempts}` });
  };
  receiver.reply = (response) => response.writeHead(503, { "retry-after": "600" }).end();
  await change();
  await latest({ status: "pending", response_status: 503 });
  receiver.reply = (response) => response.writeHead(500).end();
  await hurry(4);
  await latest({ attempts: 5 });
  expect([await waitSeconds(), (await api.get(path)).failing]).toEqual([1800, true]);
  await hurry(9);
  await latest({ status: "failed", attempts: 10, next_attempt_at: null });

  await keelson.db.removeNotifications();
  receiver.reply = (response) => response.writeHead(429, { "retry-after": "7200" }).end();
  await change();
  await latest({ response_status: 429 });
  expect(await waitSeconds()).toBe(7200);
  // The wait holds for the target, and not only for that one message.
  const witness = await subscribe(["variables.changed"]);
  await change();
  await witness.latest({ status: "delivered" });
  expect((await deliveries()).map(({ attempts }) => attempts)).toEqual([0, 1]);
});

test("a target that hangs takes one worker and delays no other, and its deliveries survive a crash", async () => {
  const [stuck, well] = [await subscribe(["variables.changed"]), await subscribe(["variables.changed"])];
  stuck.receiver.reply = () => undefined;
  for (let count = 0; count < 40; count++) await change();
  await expect
    .poll(async () => (await well.deliveries()).filter(({ status }) => status === "delivered"))
    .toHaveLength(40);
  expect(stuck.receiver.requests.length).toBeLessThan(10);

  process.kill(keelson.pidOf("control"), "SIGKILL");
  stuck.receiver.reply = (response) => response.end();
  await eventually("every delivery", async () =>
    (await stuck.deliveries()).every(({ status }) => status === "delivered"),
  );
  expect(new Set(stuck.receiver.requests.map(({ headers }) => headers["webhook-id"])).size).toBe(40);
  expect(well.receiver.requests).toHaveLength(40);
});

test("an account's events reach only its holder's targets, and the installation's only administrators'", async () => {
  const bea = await newPerson(keelson, "bea");
  const asMember = await join(bea, api, "member");
  const events = ["account.login", "plan.saved", "variables.changed"];
  const [admins, beas, elsewhere] = [
    await subscribe(events),
    await subscribe(events, {}, asMember),
    await subscribe(events, {}, bea.api),
  ];
  const signIn = () => newVisitor(keelson).post("/login", { email: bea.email, password });
  await signIn();
  await api.ok("PUT", "/api/admin/plans/team", { name: "Team" });
  await change();
  await outboxEmpties();
  const types = async ({ deliveries }: typeof admins) =>
    (await deliveries()).map(({ type }) => type).reverse();
  expect([await types(admins), await types(beas), await types(elsewhere)]).toEqual([
    ["plan.saved", "variables.changed"],
    ["account.login", "variables.changed"],
    ["account.login"],
  ]);

  // A colleague can neither read it, nor have it sent to a URL of their own.
  const login = (await beas.deliveries())[1];
  expect((await api.get(`${beas.path}/deliveries`)).items).toHaveLength(1);
  expect((await api.call("POST", `${beas.path}/deliveries/${login.id}/redeliver`)).status).toBe(404);
  await api.ok("PATCH", beas.path, { url: admins.receiver.url });
  await signIn();
  await outboxEmpties();
  expect(await types(beas)).toEqual(["account.login", "variables.changed"]);
});

test("bad input is refused by field, and an address outside the allowed networks is never called", async () => {
  let connections = 0;
  const inner = net.createServer((socket) => void (connections++, socket.destroy()));
  await once(inner.listen(0, "127.0.0.2"), "listening");
  later(() => inner.close());
  const host = `127.0.0.2:${(inner.address() as net.AddressInfo).port}`;
  const { path, receiver } = await subscribe(["app.deleted"]);
  for (const [field, value, words] of [
    ["url", `http://${host}/s3cret`, "private or local"],
    ["url", `https://${host}/s3cret`, "private or local"],
    ["url", `mqtt://me:s3cret@${host}/topic`, "private or local"],
    ["url", `gotify://${host}/s3cret?priority=high`, "whole number"],
    ["url", 7, "Enter the target's URL"],
    ["events", [], "at least one"],
    ["events", ["deploy.*"], "No event is named deploy.*"],
    ["name", "a\0b", "NUL"],
  ] as const) {
    const valid = { name: "Ops", url: receiver.url, events: ["*"] };
    for (const [method, address] of [
      ["POST", "/api/webhooks"],
      ["PATCH", path],
    ]) {
      const { status, body, text } = await api.call(method, address, { ...valid, [field]: value });
      expect([status, body.fields, text.includes("s3cret")]).toEqual([
        422,
        { [field]: expect.stringContaining(words) },
        false,
      ]);
    }
  }
  expect((await api.call("PATCH", path, { app_id: "app_aaaaaaaaaaaaaaaa" })).status).toBe(404);
  receiver.reply = (response) => response.writeHead(307, { location: `http://${host}/` }).end();
  expect([(await api.post(`${path}/test`)).error, connections]).toEqual([
    expect.stringContaining("redirects"),
    0,
  ]);
});
