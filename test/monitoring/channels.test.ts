import { once } from "node:events";
import net from "node:net";
import fc from "fast-check";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import * as z from "zod";
import { addressesOf, buildUrl, channels, parseChannelUrl, sendTo } from "~/adapters/channels";
import type { Envelope } from "~/adapters/channels/channel";
import type { Attempt } from "~/adapters/channels/send";
import { fit, markdown } from "~/adapters/channels/text";
import { guardedFetch } from "~/adapters/guarded-fetch";
import { AddressGuard } from "~/adapters/outbound";
import { isUserError, messageOf } from "~/base/errors";
import { later } from "../support/cleanup";
import { Receiver } from "../support/receiver";
import { standIns, type StandIn } from "../support/services";

const guard = new AddressGuard(["127.0.0.1/32"]);
const hostile =
  '@everyone @all <!channel> <@U1> @**all** <users/all> <at user_id="all"> *b* _i_ [x](y) ```\n=:=run';
const envelope: Envelope = {
  title: `Café ${hostile.replace("\n", " ")} is offline`,
  body: `Because ${hostile}`,
  link: "https://keelson.test/alerts",
  urgency: "critical",
  deliveryId: "dlv_1",
  messageId: "msg_1",
  json: "{}",
  signingSecret: "whsec_AAAA",
};

let server: Receiver;
beforeAll(async () => void (server = await Receiver.start()));
beforeEach(() => void server.requests.splice(0));

/** Whatever host a channel asks for, the request goes to the local server, with the real address as its path. */
function deliver(url: string, changes: Partial<Envelope> = {}, attempt: Partial<Attempt> = {}) {
  const fetch: Attempt["fetch"] = (address, init) =>
    guardedFetch(guard)(`${server.url}/${encodeURIComponent(String(address))}`, init);
  return sendTo(
    parseChannelUrl(url),
    { ...envelope, ...changes },
    { guard, deadlineMs: 60_000, fetch, ...attempt },
  );
}

const addressOf = ({ path }: { path: string }) => new URL(decodeURIComponent(path.slice(1)));

function answer(body: unknown, status = 200, headers = {}) {
  server.reply = (response) =>
    response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));
}

/** Checks the one request that was made, and returns what a reader would see of it. */
function checkRequest(service: StandIn): string {
  const [request, ...others] = server.requests.splice(0);
  const address = addressOf(request);
  const shown = service.shown(service.body.parse(request.body) && request.body, address.searchParams);
  expect([`${request.method} ${address.href.replace(/&title=.*/, "")}`, others]).toEqual([
    service.request,
    [],
  ]);
  for (const [name, value] of Object.entries({ "content-type": "application/json", ...service.headers }))
    (typeof value === "string" ? z.literal(value) : value).parse(request.headers[name]);
  return shown;
}

test("every channel over HTTP has a stand-in", () => {
  const untried = channels.map(({ schemes }) => schemes[0]).filter((id) => !standIns[id]?.form);
  expect(untried).toEqual(["https", "smtp", "mqtt", "mqtts"]);
});

describe.each(Object.entries(standIns))("%s", (id, service) => {
  const channel = channels.find(({ schemes }) => schemes[0] === id);

  test("gets its documented request, from its URL and from its form, and nothing in it pings or formats", async () => {
    answer(service.accepts);
    for (const url of [service.url, ...(channel && service.form ? [buildUrl(channel, service.form)] : [])]) {
      expect(await deliver(url)).toMatchObject({ error: null, status: 200 });
      const shown = checkRequest(service);
      expect(shown).toContain("Because");
      expect(shown).toContain(envelope.link);
      if (service.live) expect(shown).not.toMatch(service.live);
    }
  });

  test("gets a long message within its limit, with the link", async () => {
    answer(service.accepts);
    await deliver(service.url, { title: "é".repeat(300), body: "😀<*\n".repeat(20_000) });
    const shown = checkRequest(service);
    expect([shown.includes(envelope.link), shown.isWellFormed()]).toEqual([true, true]);
  });

  test("fails on an error, also inside a 200, and keeps no secret that the answer repeats", async () => {
    server.reply = (response, request) =>
      response.writeHead(401).end(`${addressOf(request)} ${request.headers.authorization} ${service.url}`);
    const refused = await deliver(service.url);
    expect(refused).toMatchObject({ status: 401, error: expect.stringContaining("credentials") });
    expect(JSON.stringify(refused)).not.toMatch(/s3cret|abcdefghijkl/i);
    if (!service.refuses) return;
    answer(service.refuses);
    expect(await deliver(service.url)).toMatchObject({
      status: 200,
      error: expect.stringContaining("did not accept"),
    });
  });
});

test("Matrix signs in with a password, and joins an alias", async () => {
  answer({ access_token: "issued", room_id: "!found:chat.test", event_id: "$1" });
  expect((await deliver("matrix://bot:pass%23word@chat.test/?rooms=ops:chat.test")).error).toBeNull();
  expect(
    server.requests.map((one) => [addressOf(one).pathname.slice(18), one.headers.authorization]),
  ).toEqual([
    ["/login", undefined],
    ["/join/%23ops%3Achat.test", "Bearer issued"],
    ["/rooms/!found%3Achat.test/send/m.room.message/dlv_1", "Bearer issued"],
  ]);
  expect(server.requests[0].body).toMatchObject({ identifier: { user: "bot" }, password: "pass#word" });
});

test("one recipient's fault spares the others, and a retry skips those who have the message", async () => {
  const url = "telegram://123:key@telegram?chats=1,2,3";
  server.reply = (response, { body }) => response.end(JSON.stringify({ ok: body.chat_id !== "2" }));
  const { done, error } = await deliver(url);
  expect([done, error]).toEqual([[0, 2], expect.any(String)]);
  answer({ ok: true });
  expect((await deliver(url, {}, { done })).error).toBeNull();
  expect(server.requests.map(({ body }) => body.chat_id)).toEqual(["1", "2", "3", "2"]);
});

test.each([
  [{ "retry-after": "120" }, {}, 120],
  [{ "retry-after": "1.5" }, {}, 1.5],
  [{ "retry-after": "Fri, 01 Jan 2100 00:00:00 GMT" }, {}, expect.toSatisfy((seconds) => seconds > 1e8)],
  [{ "retry-after": "soon" }, {}, undefined],
  [{}, { parameters: { retry_after: 7 } }, 7],
  [{}, { retry_after_ms: 2000 }, 2],
])("reads the wait that %j %j asks for", async (headers, body, seconds) => {
  answer(body, 429, headers);
  expect((await deliver(standIns.discord.url)).retryAfterSeconds).toEqual(seconds);
});

test("gives up on a target that hangs, reads only the start of an endless answer, and follows no redirect", async () => {
  const url = standIns.generic.url;
  server.reply = () => undefined;
  expect((await deliver(url, {}, { deadlineMs: 200 })).error).toContain("gave no answer");

  server.reply = (response) => {
    const timer = setInterval(() => response.write("\0x".repeat(10_000)), 1);
    response.on("close", () => clearInterval(timer));
  };
  expect(await deliver(url)).toMatchObject({ error: null, answer: "\uFFFDx".repeat(250) });

  const inner = await Receiver.start();
  answer("", 307, { location: inner.url });
  expect([(await deliver(url)).error, inner.requests]).toEqual([expect.stringContaining("redirects"), []]);
});

test.each(["mqtt://HOST/topic", "mqtts://HOST/topic", "smtp://HOST/?from=a@b.test&to=c@d.test"])(
  "%s gives up on a server that is silent, or never stops",
  async (url) => {
    let pours = false;
    const rude = net.createServer((socket) => {
      // To MQTT this begins a packet of 256 MiB, and to SMTP a line.
      if (pours) socket.write(Buffer.from([0x30, 0xff, 0xff, 0xff, 0x7f]));
      const timer = setInterval(() => pours && socket.write("x".repeat(10_000)), 1);
      socket.on("error", () => undefined).on("close", () => clearInterval(timer));
    });
    await once(rude.listen(0, "127.0.0.1"), "listening");
    later(() => rude.close());
    const address = url.replace("HOST", `127.0.0.1:${(rude.address() as net.AddressInfo).port}`);
    expect((await deliver(address, {}, { deadlineMs: 300 })).error).toContain("gave no answer");
    pours = true;
    expect((await deliver(address)).error).toMatch(/does not end|wrong version|closed the connection/);
  },
);

test("without TLS, only an allowed network will do", async () => {
  // The resolver is a table, and nothing is connected to.
  const found: Record<string, string> = {
    "public.test": "8.8.8.8",
    "own.test": "127.0.0.1",
    "inner.test": "127.0.0.2",
  };
  const judge = new AddressGuard(["127.0.0.1/32"], async (name) => [{ address: found[name], family: 4 }]);
  const verdict = (url: string) =>
    addressesOf(judge, parseChannelUrl(url).endpoint!, new AbortController().signal).then(
      () => "allowed",
      messageOf,
    );
  for (const url of ["https://public.test", "mqtts://public.test/t", "http://own.test", "mqtt://own.test/t"])
    expect(await verdict(url)).toBe("allowed");
  for (const url of ["http://public.test", "mqtt://public.test/t", "ntfy://public.test/t?scheme=http"])
    expect(await verdict(url)).toContain("Without TLS");
  expect(await verdict("https://inner.test")).toContain("private or local");
});

test.each([
  ["s3cret", "Begin with a scheme"],
  ["s3cret://x", "does not know this scheme"],
  ["https://own.test:99999/s3cret", "not a valid URL"],
  ["smtp://me:s3cret#x@mail.test/?from=a@b.test&to=c@d.test", "percent-encode"],
  ["smtp://me:s3cret@mail.test/?from=a@b.test", "&to="],
  ["smtp://me:s3cret@mail.test/?from=a@b.test&to=c@d.test%0D%0ABcc:x", "line break"],
  ["discord://s3cret@webhook", "id, a number"],
  ["https://discord.com/api/webhooks/123", "token is missing"],
  ["https://hooks.slack.com/services/s3cret", "three parts"],
  ["telegram://123:s3cret@telegram", "chats="],
  ["telegram://123:s3cret%zz@telegram?chats=1", "%25"],
  ["ntfy://:s3cret@ntfy.test/", "topic"],
  ["ntfy://ntfy.test/s3cret?priorty=5", "the option priorty"],
  ["ntfy://ntfy.test/topic?s3cret", "one of these options"],
  ["gotify://push.test/s3cret?priority=11", "from -2 to 10"],
  ["matrix://:s3cret@chat.test/?rooms=#ops:chat.test", "%23"],
  ["teams://group@s3cret/a/b", "retired"],
  ["teams://?host=https://own.test/workflows/s3cret", "workflow's address"],
  ["mqtt://me:s3cret@broker.test/a/#", "no + or #"],
  ["mqtts://broker.test/s3cret?disabletlsverification=yes", "always checks certificates"],
  ["generic://own.test/s3cret?@Host=x", "connection's own headers"],
])("%s is refused, naming the fault and not the secret", (url, fault) => {
  expect(() => parseChannelUrl(url)).toThrow(fault);
  expect(() => parseChannelUrl(url)).not.toThrow("s3cret");
});

test("no damage to a URL causes anything but a refusal", () => {
  const damage = fc.string({ unit: fc.constantFrom(..."%#?&=/:@[] é\\0"), maxLength: 4 });
  const urls = fc.constantFrom(
    ...Object.values(standIns).map(({ url }) => url),
    "mqtt://a:b@c/d",
    "smtp://a/?to=b@c",
  );
  fc.assert(
    fc.property(urls, fc.nat(80), fc.nat(8), damage, (url, at, cut, text) => {
      try {
        return parseChannelUrl(url.slice(0, at) + text + url.slice(at + cut)).sends.length > 0;
      } catch (error) {
        return isUserError(error);
      }
    }),
    { numRuns: 5000 },
  );
});

test("a cut falls inside no escape and no character", () => {
  fc.assert(
    fc.property(
      fc.string({ unit: fc.constantFrom(..."a*\\😀é"), size: "medium" }),
      fc.integer({ min: 8, max: 60 }),
      (text, bytes) => {
        const cut = fit(text, { bytes, escape: markdown }, "end");
        expect(Buffer.byteLength(cut)).toBeLessThanOrEqual(bytes);
        expect(cut).toMatch(/^(\\[*\\]|[a😀é])*…?end$/u);
      },
    ),
  );
});
