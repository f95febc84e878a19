// The channels that have real servers to talk to: HTTPS, mail and MQTT.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { userInfo } from "node:os";
import path from "node:path";
import { text } from "node:stream/consumers";
import mqtt from "mqtt";
import { SMTPServer, type SMTPServerOptions } from "smtp-server";
import { Webhook } from "standardwebhooks";
import { beforeAll, describe, expect, test } from "vitest";
import { later, scratchFolder } from "../support/cleanup";
import { listen } from "../support/http";
import { Installation, quietPort } from "../support/installation";
import { hasMosquitto } from "../support/programs";
import { Receiver } from "../support/receiver";
import { writeFiles } from "../support/repository";
import { selfSigned } from "../support/tls";
import { eventually } from "../support/waiting";

const [trusted, unknown] = [selfSigned("loopback"), selfSigned("loopback")];
let keelson: Installation;

beforeAll(async () => {
  keelson = await Installation.start({
    KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
    NODE_EXTRA_CA_CERTS: trusted.certFile,
  });
});

async function tryTarget(url: string) {
  const { id, secret } = await keelson.api.post("/api/webhooks", {
    name: "Pager",
    url,
    events: ["app.deleted"],
  });
  return { secret, ...(await keelson.api.post(`/api/webhooks/${id}/test`)) };
}

test("an https:// target gets signed JSON, but only if its certificate is trusted", async () => {
  const receiver = await Receiver.start();
  const behind = async ({ cert, key }: typeof trusted) => {
    const server = https.createServer({ cert, key }, (...exchange) =>
      receiver.server.emit("request", ...exchange),
    );
    return tryTarget(`https://127.0.0.1:${await listen(server)}/in`);
  };
  expect(await behind(unknown)).toMatchObject({
    status: "failed",
    error: expect.stringContaining("certificate"),
  });
  const { secret, status } = await behind(trusted);
  expect([status, receiver.requests.length]).toEqual(["delivered", 1]);
  const [{ text, headers }] = receiver.requests;
  expect(new Webhook(secret).verify(text, headers)).toMatchObject({ type: "webhook.test" });
});

describe("mail", () => {
  async function mailServer(options: SMTPServerOptions) {
    const mails: { to: string[]; secure: boolean; text: string }[] = [];
    const server = new SMTPServer({
      disableReverseLookup: true,
      closeTimeout: 100,
      ...options,
      onAuth: ({ username, password }, _, done) =>
        password === "pass#word" ? done(null, { user: username }) : done(new Error("Wrong password")),
      onRcptTo: ({ address }, _, done) =>
        done(address.startsWith("nobody") ? new Error("No such user") : null),
      async onData(stream, { envelope, secure }, done) {
        mails.push({ to: envelope.rcptTo.map(({ address }) => address), secure, text: await text(stream) });
        done();
      },
    }).on("error", () => undefined);
    await once(server.listen(0, "127.0.0.1"), "listening");
    later(() => server.close());
    const { port } = server.server.address() as AddressInfo;
    const url = (rest: string, password = "pass%23word") =>
      `smtp://me:${password}@127.0.0.1:${port}/?from=keelson@example.com&${rest}`;
    return { mails, url };
  }

  test.each([
    ["STARTTLS", false, ""],
    ["TLS from the start", true, "&encryption=ImplicitTLS"],
  ])("reaches each recipient over %s", async (_, secure, option) => {
    const { mails, url } = await mailServer({ ...trusted, secure });
    expect(await tryTarget(url(`to=a+ops@example.com,b@example.com${option}`))).toMatchObject({
      status: "delivered",
    });
    expect(mails).toMatchObject([
      { to: ["a+ops@example.com"], secure: true, text: expect.stringContaining("Subject: A test of Pager") },
      { to: ["b@example.com"], secure: true, text: expect.stringContaining(`${keelson.url}/webhooks/`) },
    ]);
  });

  test("says why a mail was not sent", async () => {
    const { mails, url } = await mailServer(trusted);
    expect((await tryTarget(url("to=a@example.com", "mistyped"))).response_body).toContain("Wrong password");
    expect((await tryTarget(url("to=nobody@example.com"))).response_body).toContain("No such user");
    const [plain, impostor] = [
      await mailServer({ disabledCommands: ["STARTTLS"] }),
      await mailServer(unknown),
    ];
    expect((await tryTarget(plain.url("to=a@example.com&requirestarttls=yes"))).error).toContain(
      "must offer TLS",
    );
    expect((await tryTarget(impostor.url("to=a@example.com"))).error).toContain("certificate");
    expect([...mails, ...plain.mails, ...impostor.mails]).toEqual([]);
  });
});

test.runIf(hasMosquitto)(
  "mosquitto takes a message with and without TLS, and its refusals are failures",
  async () => {
    const folder = scratchFolder();
    const [plain, secure, impostor] = [await quietPort(), await quietPort(), await quietPort()];
    const listener = (port: number, tls?: typeof trusted) =>
      `listener ${port} 127.0.0.1\n${tls ? `certfile ${tls.certFile}\nkeyfile ${tls.keyFile}\n` : ""}`;
    writeFiles(folder, {
      acl: "user me\ntopic readwrite keelson/#\n",
      "mosquitto.conf":
        `user ${userInfo().username}\npassword_file ${folder}/passwords\nacl_file ${folder}/acl\n` +
        [listener(plain), listener(secure, trusted), listener(impostor, unknown)].join(""),
    });
    execFileSync("mosquitto_passwd", ["-c", "-b", path.join(folder, "passwords"), "me", "pass#word"]);
    const env = { PATH: `${process.env.PATH}:/usr/sbin` };
    const broker = spawn("mosquitto", ["-c", path.join(folder, "mosquitto.conf")], { env, stdio: "ignore" });
    later(() => broker.kill());
    const login = { username: "me", password: "pass#word", reconnectPeriod: 0 };
    const reader = await eventually("the broker", () =>
      mqtt.connectAsync(`mqtt://127.0.0.1:${plain}`, login, false),
    );
    later(() => reader.endAsync(true));
    const heard: string[] = [];
    reader.on("message", (topic, payload) => heard.push(`${topic}: ${String(payload).split("\n")[0]}`));
    await reader.subscribeAsync("keelson/#");

    const at = (scheme: string, port: number, rest: string, password = "pass%23word") =>
      tryTarget(`${scheme}://me:${password}@127.0.0.1:${port}/${rest}`);
    const refusal = { status: "failed", response_body: expect.stringMatching(/not authorized/i) };
    expect(await at("mqtt", plain, "keelson/a", "mistyped")).toMatchObject(refusal);
    expect(await at("mqtt", plain, "elsewhere")).toMatchObject(refusal);
    expect((await at("mqtts", impostor, "keelson/a")).error).toContain("certificate");
    expect(await at("mqtt", plain, "keelson/plain?qos=0")).toMatchObject({ status: "delivered" });
    expect(await at("mqtts", secure, "keelson/secure?qos=2")).toMatchObject({ status: "delivered" });
    await expect
      .poll(() => heard)
      .toEqual(["keelson/plain: A test of Pager", "keelson/secure: A test of Pager"]);
  },
);
