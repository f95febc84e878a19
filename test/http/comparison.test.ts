// The edge and Caddy stand in front of the same app. Each case must be one that Caddy gets right, or that works with
// no proxy at all, which shows that the case is sound. The edge must get every one right.
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { startCaddy } from "../support/caddy";
import { edgeTo } from "../support/edge";
import { hasNetworkTools } from "../support/programs";
import { selfSigned, type Pair } from "../support/tls";
import { answers, requests, type AnswerCase, type RequestCase } from "./cases";
import { rawServer, Wire, type Received } from "./wire";

type Conversation = {
  app(wire: Wire, request: Omit<Received, "body" | "trailers">): Promise<unknown>;
  visitor(wire: Wire, fields: string): Promise<unknown>;
};

const ports = { direct: 0, caddy: 0, edge: 0, secureEdge: 0 };
const apps: Conversation["app"][] = [(wire) => wire.write(plainAnswer)];
const plainAnswer = "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nnext";
let certificate: Pair;
const host = "Host: app.example\r\n";

async function converse(route: keyof typeof ports, { app, visitor }: Conversation): Promise<void> {
  const wire = Wire.to(ports[route], route === "secureEdge" ? certificate.cert : undefined);
  // Only a reference may fail by silence. The edge has the whole time of the test.
  if (route === "caddy" || route === "direct") wire.socket.setTimeout(10_000, () => wire.socket.destroy());
  const id = apps.push(app) - 1;
  await visitor(wire, `X-App: ${id}\r\n`).finally(() => wire.socket.destroy());
}

async function compare(conversation: () => Conversation): Promise<void> {
  const [edge, secureEdge, ...references] = await Promise.allSettled(
    (["edge", "secureEdge", "caddy", "direct"] as const).map((route) => converse(route, conversation())),
  );
  expect(references, "Caddy, and the app itself").toContainEqual({ status: "fulfilled" });
  for (const result of [edge, secureEdge]) if (result?.status === "rejected") throw result.reason;
}

/** One request and its answer, and then a plain request that shows the connection to be in step. */
function exchange(request: RequestCase, answer: AnswerCase): Conversation {
  const { line = "GET / HTTP/1.1", fields = "", body = "" } = request;
  const [method] = line.trim().split(" ");
  let seen: Received | undefined;
  return {
    async app(wire, head) {
      seen = { ...head, ...(await wire.body(head.fields)) };
      await wire.write(`${answer.head}\r\n${method === "HEAD" ? "" : (answer.body ?? "")}`);
      if (answer.closes) wire.socket.end();
    },
    async visitor(wire, own) {
      await wire.write(`${line}\r\n${fields.startsWith("Host") ? "" : host}${own}${fields}\r\n${body}`);
      const got = await wire.answer(method);
      const isOld = line.endsWith("1.0");
      expect(seen).toMatchObject(request.seen);
      expect(got).toMatchObject({
        ...answer.got,
        ...(method === "HEAD" && { body: "", trailers: {} }),
        ...(isOld && { interim: [], trailers: {} }),
      });
      for (const name of request.without ?? []) expect(seen?.fields).not.toHaveProperty([name]);
      for (const name of [...(answer.without ?? []), ...(isOld ? ["transfer-encoding"] : [])])
        expect(got.fields).not.toHaveProperty([name]);
      if (got.closes) return;
      await wire.write(`GET / HTTP/1.1\r\n${host}\r\n`);
      expect((await wire.answer()).body).toBe("next");
    },
  };
}

const tunnel = (fields: string, body: string): Conversation => ({
  async app(wire, head) {
    const upload = await wire.body(head.fields);
    await wire.write(
      `HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: ${head.fields.upgrade}\r\n\r\n${upload.body}`,
    );
    await wire.write(await wire.take(4));
    wire.socket.end(`and ${await wire.rest()}`);
  },
  async visitor(wire, own) {
    await wire.write(
      `POST / HTTP/1.1\r\n${host}${own}Connection: Upgrade\r\nUpgrade: SPDY/3.1\r\n${fields}\r\n${body}ping`,
    );
    expect(await wire.answer()).toMatchObject({ status: 101, fields: { upgrade: "SPDY/3.1" } });
    const echo = body ? "helloping" : "ping";
    expect(await wire.take(echo.length)).toBe(echo);
    wire.socket.end("the end");
    expect(await wire.rest()).toBe("and the end");
  },
});

const expecting = (own: string): string =>
  `PUT / HTTP/1.1\r\n${host}${own}Expect: 100-continue\r\nContent-Length: 5\r\n\r\n`;

async function echoBody(wire: Wire, { fields }: Pick<Received, "fields">): Promise<void> {
  const { body } = await wire.body(fields);
  await wire.write(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
}

async function trickle(wire: Wire, text: string): Promise<void> {
  for (const character of text) await wire.write(character).then(() => sleep(1));
}

/** Cases in which the order of events matters. */
const conversations: Record<string, () => Conversation> = {
  "the app asks for the body": () => ({
    async app(wire, head) {
      if (head.fields.expect) await wire.write("HTTP/1.1 100 Continue\r\n\r\n");
      await echoBody(wire, head);
    },
    async visitor(wire, own) {
      await wire.write(expecting(own));
      expect((await wire.answerHead()).status).toBe(100);
      await wire.write("hello");
      expect(await wire.answer()).toMatchObject({ body: "hello", closes: false });
    },
  }),
  "the app refuses the body before it is sent": () => ({
    app: (wire) =>
      wire.write("HTTP/1.1 413 No\r\nContent-Length: 0\r\nConnection: close\r\n\r\n").then(() => wire.rest()),
    async visitor(wire, own) {
      await wire.write(expecting(own));
      expect(await wire.answer()).toMatchObject({ status: 413, interim: [], closes: true });
    },
  }),
  "the app knows nothing of Expect, and the visitor waits": () => ({
    app: echoBody,
    async visitor(wire, own) {
      await wire.write(expecting(own));
      // With no proxy this is a deadlock, which a visitor ends by giving up or by sending the body.
      expect((await wire.answerHead()).status).toBe(100);
      await wire.write("hello");
      expect((await wire.answer()).body).toBe("hello");
    },
  }),
  "the app accepts an upload first, and reads it afterwards": () => {
    let stored: Promise<{ body: string }> | undefined;
    return {
      app: (wire, head) => (
        void wire.write("HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\n\r\n"),
        (stored = wire.body(head.fields))
      ),
      async visitor(wire, own) {
        await wire.write(`PUT / HTTP/1.1\r\n${host}${own}Content-Length: 5\r\n\r\nhe`);
        expect((await wire.answer()).status).toBe(202);
        await wire.write("llo");
        expect((await stored)?.body).toBe("hello");
      },
    };
  },
  "hints arrive while the app still works": () => {
    let proceed = (): void => undefined;
    return {
      async app(wire) {
        const seen = new Promise<void>((resolve) => (proceed = resolve));
        await wire.write("HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n");
        await seen.then(() => wire.write(plainAnswer));
      },
      async visitor(wire, own) {
        await wire.write(`GET / HTTP/1.1\r\n${host}${own}\r\n`);
        expect((await wire.answerHead()).status).toBe(103);
        proceed();
        expect((await wire.answer()).body).toBe("next");
      },
    };
  },
  "pipelined requests, with hints and an upgrade at the end": () => ({
    async app(wire, { target, fields }) {
      if (fields.upgrade)
        return wire.socket.end("HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: tcp\r\n\r\nraw");
      await sleep(target === "/1" ? 100 : 0);
      await wire.write(
        `HTTP/1.1 103 Hints\r\nLink: ${target}\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n${target}`,
      );
    },
    async visitor(wire, own) {
      const get = (target: string, fields = ""): string =>
        `GET ${target} HTTP/1.1\r\n${host}${own}${fields}\r\n`;
      await wire.write(
        get("/1") + get("/2") + get("/3") + get("/4", "Connection: upgrade\r\nUpgrade: tcp\r\n"),
      );
      for (const body of ["/1", "/2", "/3"])
        expect(await wire.answer()).toMatchObject({ body, interim: [{ fields: { link: body } }] });
      expect([(await wire.answer()).status, await wire.rest()]).toEqual([101, "raw"]);
    },
  }),
  "an unknown method on a connection in use, after offers of h2c": () => ({
    app: (wire, { method }) =>
      wire.write(`HTTP/1.1 200 OK\r\nContent-Length: ${method.length}\r\n\r\n${method}`),
    async visitor(wire, own) {
      for (const method of [...Array<string>(12).fill("GET"), "LIST"]) {
        await wire.write(`${method} / HTTP/1.1\r\n${host}${own}Connection: upgrade\r\nUpgrade: h2c\r\n\r\n`);
        expect((await wire.answer()).body).toBe(method);
      }
    },
  }),
  "the visitor shuts its half of the connection": () => ({
    app: echoBody,
    async visitor(wire, own) {
      wire.socket.end(`POST / HTTP/1.1\r\n${host}${own}Content-Length: 5\r\n\r\nhello`);
      expect([(await wire.answer()).body, await wire.rest()]).toEqual(["hello", ""]);
    },
  }),
  "both sides send a byte at a time": () => ({
    async app(wire, head) {
      const { body } = await wire.body(head.fields);
      await trickle(
        wire,
        `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n${body}\r\n0\r\nX-A: 1\r\n\r\n`,
      );
    },
    async visitor(wire, own) {
      await trickle(
        wire,
        `POST / HTTP/1.1\r\n${host}${own}Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n`,
      );
      expect(await wire.answer()).toMatchObject({ body: "hello", trailers: { "x-a": "1" } });
    },
  }),
  "an answer that breaks off does not look whole": () => ({
    app: async (wire) =>
      wire.socket.end("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n"),
    async visitor(wire, own) {
      await wire.write(`GET / HTTP/1.1\r\n${host}${own}\r\n`);
      await expect(wire.answer()).rejects.toThrow("ended too early");
    },
  }),
  "a tunnel on a POST": () => tunnel("", ""),
  "a tunnel after a body": () => tunnel("Content-Length: 5\r\n", "hello"),
  "a tunnel after chunks": () => tunnel("Transfer-Encoding: chunked\r\n", "5\r\nhello\r\n0\r\n\r\n"),
};

describe.runIf(hasNetworkTools)("the edge beside Caddy", () => {
  beforeAll(async () => {
    ports.direct = await rawServer(async (wire) => {
      const head = await wire.requestHead();
      await apps[Number(head.fields["x-app"] ?? 0)]?.(wire, head);
    });
    ports.caddy = await startCaddy(`127.0.0.1:${ports.direct}`);
    ports.edge = (await edgeTo([ports.direct])).port;
    certificate = selfSigned("Test", "app.example");
    ports.secureEdge = (await edgeTo([ports.direct], { tls: certificate })).port;
  });

  const [plainRequest, plain] = [requests.plain as RequestCase, answers.plain as AnswerCase];
  test.each(Object.entries(requests))("request: %s", (_, request) => compare(() => exchange(request, plain)));
  test.each(Object.entries(answers))("answer: %s", (_, answer) =>
    compare(() => exchange(plainRequest, answer)),
  );
  test.each(Object.entries(conversations))("%s", (_, conversation) => compare(conversation));

  test.each(Object.entries(requests))("every answer to the request: %s", async (_, request) => {
    for (const [name, answer] of Object.entries(answers)) {
      await converse("edge", exchange(request, answer)).catch((cause: unknown) => {
        throw new Error(`Wrong with the answer "${name}".`, { cause });
      });
    }
  });
});
