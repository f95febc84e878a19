// The unusual messages that RFC 9110 and RFC 9112 allow, or tell a recipient to put up with.
import type { Answered, Received } from "./wire";

export interface RequestCase {
  /** The request line. */
  line?: string;
  /** Whole lines. Host is added unless one of them begins with it. */
  fields?: string;
  body?: string;
  /** What the app must get. */
  seen: Partial<Received>;
  /** Fields that a proxy must not pass on. */
  without?: string[];
}

export interface AnswerCase {
  head: string;
  /** Left out for HEAD. */
  body?: string;
  closes?: boolean;
  /** What the visitor must get. */
  got: Partial<Answered>;
  without?: string[];
}

const utf8 = (text: string): string => Buffer.from(text).toString("latin1");
const everyByte = String.fromCharCode(...Array(256).keys());
const large = everyByte.repeat(1024);
const many = Array.from({ length: 2100 }, (_, index) => `x${index}: v\r\n`).join("");
const chunked = "Transfer-Encoding: chunked\r\n";
const five = "Content-Length: 5\r\n";
const helloInChunks = "2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n";

const target = (text: string, seen = text): RequestCase => ({
  line: `GET ${text} HTTP/1.1`,
  seen: { target: seen },
});
const field = (lines: string, fields: Received["fields"]): RequestCase => ({
  fields: lines,
  seen: { fields },
});
const upload = (method: string, fields: string, body: string, seen: Partial<Received> = {}): RequestCase => ({
  line: `${method} / HTTP/1.1`,
  fields,
  body,
  seen: { method, body: "hello", ...seen },
});

export const requests: Record<string, RequestCase> = {
  plain: target("/"),
  HEAD: { line: "HEAD / HTTP/1.1", seen: { method: "HEAD" } },
  "HTTP/1.0": { line: "GET / HTTP/1.0", seen: { target: "/" } },
  "HTTP/1.0 with keep-alive": {
    line: "GET / HTTP/1.0",
    fields: "Connection: Keep-Alive\r\n",
    seen: { target: "/" },
  },
  "HTTP/1.0 with Expect": {
    ...upload("POST", `Expect: 100-continue\r\n${five}`, "hello"),
    line: "POST / HTTP/1.0",
  },
  "HTTP/1.0 with Upgrade": {
    line: "GET / HTTP/1.0",
    fields: "Connection: upgrade\r\nUpgrade: websocket\r\n",
    seen: { target: "/" },
  },
  "an empty line first": { line: "\r\nGET / HTTP/1.1", seen: { target: "/" } },
  "OPTIONS *": { line: "OPTIONS * HTTP/1.1", seen: { method: "OPTIONS", target: "*" } },
  TRACE: { line: "TRACE / HTTP/1.1", seen: { method: "TRACE" } },
  "dots and slashes": target("//a/../b/./%2e%2E/c//"),
  "escapes and delimiters": target("/a%2Fb;v=1,2/@:!$&'()*+=?q=%zz&r=a?b/;c"),
  "an empty query": target("/a?"),
  "what browsers leave unescaped": target("/a[1]|^?q={b}|`\\"),
  "UTF-8 in the target": target(utf8("/café/à"), "/caf%C3%A9/%C3%A0"),
  "a target of 30,000 bytes": target(`/${"a".repeat(30_000)}`),
  "an absolute target": target("http://app.example/a/../b?c='", "/a/../b?c='"),
  "an absolute target with no path": target("HTTP://app.example?a", "/?a"),
  "a host in capitals, with a dot and a port": field("Host: APP.example.:80\r\n", {
    host: "APP.example.:80",
  }),
  "an empty field": field("X-A:\r\n", { "x-a": "" }),
  "blanks around a value": field("X-A:\t a\tb \t\r\n", { "x-a": "a\tb" }),
  "UTF-8 in a value": field(`X-A: ${utf8("voilà")}\r\n`, { "x-a": utf8("voilà") }),
  "a repeated field": field("X-A: 1\r\nX-B: 2\r\nx-a: 3\r\n", { "x-a": "1\n3" }),
  "every character in a name": field("x!#$%&'*+-.^_`|~: 1\r\n", { "x!#$%&'*+-.^_`|~": "1" }),
  "a cookie of 50,000 bytes": field(`Cookie: a=${"b".repeat(50_000)}\r\n`, {
    cookie: `a=${"b".repeat(50_000)}`,
  }),
  "2,100 fields before the length": upload("POST", many + five, "hello", { fields: { x2099: "v" } }),
  "ranges and conditions": field('Range: bytes=0-1,-2\r\nIf-None-Match: W/"a", "b"\r\n', {
    range: "bytes=0-1,-2",
    "if-none-match": 'W/"a", "b"',
  }),
  "fields named in Connection": {
    fields:
      "Connection: X-A ,, keep-alive\r\nConnection: x-b\r\nX-A: 1\r\nX-B: 2\r\nX-C: 3\r\nKeep-Alive: 5\r\n",
    seen: { fields: { "x-c": "3" } },
    without: ["x-a", "x-b", "keep-alive"],
  },
  "the length named in Connection": upload("POST", `Connection: content-length\r\n${five}`, "hello"),
  "Connection: close": { fields: "Connection: close\r\n", seen: { target: "/" } },
  "TE: trailers": field("Connection: te\r\nTE: trailers\r\n", { te: "trailers" }),
  "an expectation of its own": field("Expect: miracles\r\n", { expect: "miracles" }),
  "Expect, and the body at once": upload("PUT", `Expect: 100-Continue\r\n${five}`, "hello"),
  "POST with no length": upload("POST", "", "", { body: "" }),
  "a length with zeros in front": upload("POST", "Content-Length: 005\r\n", "hello"),
  "every byte in a large body": upload("PUT", `Content-Length: ${large.length}\r\n`, large, { body: large }),
  "GET with a body": upload("GET", five, "hello"),
  "DELETE with chunks": upload("DELETE", chunked, helloInChunks),
  "no chunk at all": upload("POST", chunked, "0\r\n\r\n", { body: "" }),
  "chunk extensions": upload(
    "POST",
    "Transfer-Encoding: Chunked\r\n",
    '005;a=b;c="d e"\r\nhello\r\n000;z\r\n\r\n',
  ),
  "a second transfer coding": upload("POST", "Transfer-Encoding: gzip, chunked\r\n", helloInChunks, {
    fields: { "transfer-encoding": "gzip, chunked" },
  }),
  trailers: upload("POST", `${chunked}Trailer: X-Sum\r\n`, "5\r\nhello\r\n0\r\nX-Sum: 1\r\n\r\n", {
    trailers: { "x-sum": "1" },
  }),
  PROPFIND: upload("PROPFIND", five, "hello"),
  ...Object.fromEntries(
    ["LIST", "BAN", "VERSION-CONTROL", "POSTS", "DESCRIBE", "get"].map((method) => [
      `the method ${method}`,
      upload(method, five, "hello"),
    ]),
  ),
  "an unknown method with a large body": upload("STORE", `Content-Length: ${large.length}\r\n`, large, {
    body: large,
  }),
  "an offer of h2c": {
    ...upload(
      "POST",
      `Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\n${chunked}`,
      helloInChunks,
    ),
  },
  "an upgrade that the app passes over": upload(
    "POST",
    `Connection: upgrade\r\nUpgrade: tcp\r\n${five}`,
    "hello",
  ),
  "the same with chunks": upload("POST", `Connection: upgrade\r\nUpgrade: tcp\r\n${chunked}`, helloInChunks),
  "Upgrade without Connection": upload("POST", `Upgrade: websocket\r\n${five}`, "hello"),
};

const ok = "HTTP/1.1 200 OK\r\n";
const hello = (head: string, got: Partial<Answered> = {}, body = "hello"): AnswerCase => ({
  head,
  body,
  got: { status: 200, body: "hello", ...got },
});
const empty = (status: number, fields: string, got: Partial<Answered> = {}): AnswerCase => ({
  head: `HTTP/1.1 ${status} Empty\r\n${fields}`,
  got: { status, body: "", ...got },
});
const withField = (lines: string, fields: Answered["fields"]): AnswerCase =>
  hello(ok + five + lines, { fields });

export const answers: Record<string, AnswerCase> = {
  plain: hello(ok + five, { fields: { "content-length": "5" } }),
  "304 with a length": empty(304, five, { fields: { "content-length": "5" } }),
  "304 with chunked": empty(304, `${chunked}Trailer: X-Sum\r\n`),
  "204 with a length": empty(204, five),
  "204 with chunked": empty(204, chunked),
  "204 with a body": { ...empty(204, five), body: "hello" },
  "205": empty(205, "Content-Length: 0\r\n"),
  "a redirect": empty(308, "Location: //other.example/a b\r\nContent-Length: 0\r\n", {
    fields: { location: "//other.example/a b" },
  }),
  "407": empty(407, "Content-Length: 0\r\n"),
  "426": empty(426, "Connection: upgrade\r\nUpgrade: websocket\r\nContent-Length: 0\r\n", {
    fields: { upgrade: "websocket" },
  }),
  "a status of its own": hello(`HTTP/1.1 599 Tr\xe8s mal\r\n${five}`, { status: 599, reason: "Tr\xe8s mal" }),
  "999": hello(`HTTP/1.1 999 Denied\r\n${five}`, { status: 999 }),
  "an empty reason": hello(`HTTP/1.1 200 \r\n${five}`),
  "no reason and no space": hello(`HTTP/1.1 200\r\n${five}`),
  "100 unasked": hello(`HTTP/1.1 100 Continue\r\n\r\n${ok}${five}`, {
    interim: [{ status: 100, fields: {} }],
  }),
  "102 and 103": hello(
    `HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>; rel=preload, </b>\r\nX-A: 1\r\n\r\n${ok}${five}`,
    {
      interim: [
        { status: 102, fields: {} },
        { status: 103, fields: { link: "</a>; rel=preload, </b>", "x-a": "1" } },
      ],
    },
  ),
  "a 1xx of its own": hello(`HTTP/1.1 199 Soon\r\n\r\n${ok}${five}`, {
    interim: [{ status: 199, fields: {} }],
  }),
  chunks: hello(ok + chunked, {}, helloInChunks),
  "no chunk at all": hello(ok + chunked, { body: "" }, "0\r\n\r\n"),
  "chunk extensions": hello(
    `${ok}Transfer-Encoding: CHUNKED\r\n`,
    {},
    '005 ;a="b;c"\r\nhello\r\n00;z\r\n\r\n',
  ),
  "2,000 chunks": hello(ok + chunked, { body: "x".repeat(2000) }, `${"1\r\nx\r\n".repeat(2000)}0\r\n\r\n`),
  trailers: hello(
    `${ok}${chunked}Trailer: X-Sum\r\n`,
    { trailers: { "x-sum": "1\n2" } },
    "5\r\nhello\r\n0\r\nX-Sum: 1\r\nX-Sum: 2\r\n\r\n",
  ),
  "trailers unannounced": hello(
    ok + chunked,
    { body: "", trailers: { "grpc-status": "0" } },
    "0\r\ngrpc-status: 0\r\n\r\n",
  ),
  "Trailer with a length": hello(`${ok}${five}Trailer: X-Sum\r\n`),
  "a second transfer coding": hello(`${ok}Transfer-Encoding: gzip, chunked\r\n`, {}, helloInChunks),
  "chunks and a length": hello(`${ok}Content-Length: 3\r\n${chunked}`, {}, helloInChunks),
  "the length twice": hello(ok + five + five),
  "a line break after the body": hello(ok + five, {}, "hello\r\n"),
  "a body that ends with the connection": { ...hello(`${ok}Connection: close\r\n`), closes: true },
  "HTTP/1.0": { ...hello("HTTP/1.0 200 OK\r\n"), closes: true },
  "HTTP/1.0 with keep-alive": hello(`HTTP/1.0 200 OK\r\nConnection: keep-alive\r\n${five}`),
  "every byte in a large body": hello(`${ok}Content-Length: ${large.length}\r\n`, { body: large }, large),
  "a content coding": withField("Content-Encoding: br\r\n", { "content-encoding": "br" }),
  "bare line feeds": hello("HTTP/1.1 200 OK\nX-A: 1\nContent-Length: 5\n", { fields: { "x-a": "1" } }),
  "a folded field": withField("X-A: 1\r\n\t 2\r\n", { "x-a": "1 2" }),
  "an empty field": withField("X-A:\r\n", { "x-a": "" }),
  "cookies apart": withField("Set-Cookie: a=1\r\nX-A: 1\r\nset-cookie: b=2\r\n", {
    "set-cookie": "a=1\nb=2",
  }),
  "a field that is usually single, twice": withField("ETag: a\r\nETag: b\r\n", { etag: "a\nb" }),
  "names that objects have": withField("constructor: 1\r\nto_string: 2\r\n__proto__: 3\r\n", {
    ...Object.fromEntries([["constructor", "1"]]),
  }),
  "UTF-8 in a file name": withField(`Content-Disposition: attachment; filename=${utf8("日本à")}\r\n`, {
    "content-disposition": `attachment; filename=${utf8("日本à")}`,
  }),
  "UTF-8 in a field, with chunks": hello(
    `${ok}X-A: ${utf8("é")}\r\n${chunked}`,
    { fields: { "x-a": utf8("é") } },
    helloInChunks,
  ),
  "a field of 100,000 bytes": withField(`X-A: ${"a".repeat(100_000)}\r\n`, { "x-a": "a".repeat(100_000) }),
  "2,100 fields": withField(many, { x2099: "v" }),
  "fields named in Connection": {
    ...withField("Connection: x-a\r\nX-A: 1\r\nX-B: 2\r\n", { "x-b": "2" }),
    without: ["x-a"],
  },
  "an offer of HTTP/2, as Apache makes": {
    ...hello(`${ok}Upgrade: h2,h2c\r\nConnection: Upgrade\r\n${five}`),
    without: ["upgrade"],
  },
};
