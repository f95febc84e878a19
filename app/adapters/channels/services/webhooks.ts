import { createHmac } from "node:crypto";
import { basicAuth, calling, pastedAddress, type Channel, type Envelope } from "../channel";
import { need, queryOf, refuse } from "../channel-url";
import { whole, wordsOf } from "../text";

/** Signs the message as the Standard Webhooks specification describes. */
function signatureHeaders({ messageId, json, signingSecret }: Envelope): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const key = Buffer.from(signingSecret.replace(/^whsec_/, ""), "base64");
  const signature = createHmac("sha256", key).update(`${messageId}.${timestamp}.${json}`).digest("base64");
  return { "webhook-id": messageId, "webhook-timestamp": timestamp, "webhook-signature": `v1,${signature}` };
}

export const signedWebhook: Channel = {
  name: "Signed webhook",
  schemes: ["https", "http"],
  ...pastedAddress(
    "An https:// address of yours, which gets signed JSON. Or any service's whole URL, such as ntfy://ntfy.sh/TOPIC.",
  ),
  ignores: "unknown",
  read({ raw, user, password }) {
    const encrypted = raw.protocol === "https:";
    const send = calling((envelope) => ({
      url: raw.origin + raw.pathname + raw.search,
      headers: {
        "content-type": "application/json",
        authorization: basicAuth(user, password),
        ...signatureHeaders(envelope),
      },
      text: envelope.json,
    }));
    return {
      endpoint: { hostname: raw.hostname, port: Number(raw.port || (encrypted ? 443 : 80)), encrypted },
      sends: [send],
    };
  },
};

const ownOptions = ["template", "contenttype", "method", "messagekey", "titlekey", "title", "disabletls"];
const connectionHeaders = /^(host|content-length|transfer-encoding|connection|upgrade|expect)$/i;

function headerOf([given, value]: [string, string]): [string, string] {
  const name = need(given, "A header's name has only letters, digits and dashes.", /^[\w-]+$/).replace(
    /(?<=[a-z])(?=[A-Z])/g,
    "-",
  );
  if (connectionHeaders.test(name))
    refuse("Keelson sets the connection's own headers, such as Host. Remove that one.");
  return [name, need(value, "A header needs a value, in ASCII.", /^[ -~]+$/)];
}

export const generic: Channel = {
  name: "Generic HTTP",
  schemes: ["generic", "generic+https", "generic+http"],
  template: "generic://{host}/{path}?template=json&messagekey={messagekey}&@Authorization={authorization}",
  fields: {
    host: {
      label: "Server",
      hint: "It gets JSON with a title and a message. Begin with http:// if it has no TLS.",
    },
    path: { label: "Path", optional: true, isPath: true },
    messagekey: { label: "The message's JSON field", hint: "message, if left empty.", optional: true },
    authorization: { label: "Authorization header", optional: true },
  },
  ignores: "unknown",
  read(url) {
    const encrypted = url.scheme === "generic" ? !url.flag("disabletls") : url.scheme === "generic+https";
    const endpoint = url.endpoint(encrypted, encrypted ? 443 : 80);
    // Options are case-sensitive here: a parameter with any other spelling is meant for the receiver.
    const own = (name: string): string | undefined => url.raw.searchParams.get(name) || undefined;
    const prefixed = (mark: string): [string, string][] =>
      url.query.flatMap(([name, value]) => (name.startsWith(mark) ? [[name.slice(1), value]] : []));
    const forwarded = url.query
      .filter(([name]) => !/^[@$]/.test(name) && !ownOptions.includes(name))
      .map(([name, value]) => queryOf({ [name.replace(/^__/, "")]: value }))
      .join("&");
    const isJson = Boolean(own("template") && need(own("template"), "The only template is json.", /^json$/i));
    const method = need(
      own("method") ?? "POST",
      "The method must be POST, PUT or PATCH.",
      /^(POST|PUT|PATCH)$/i,
    ).toUpperCase();
    const type = own("contenttype");
    const headers = {
      authorization: basicAuth(url.user, url.password),
      ...Object.fromEntries(
        [...(type ? [["content-type", type] as [string, string]] : []), ...prefixed("@")].map(headerOf),
      ),
    };
    const send = calling((message) => ({
      url: `${encrypted ? "https" : "http"}://${endpoint.hostname}:${endpoint.port}${url.raw.pathname}${forwarded && `?${forwarded}`}`,
      method,
      headers,
      text: `${wordsOf(message)}\n${message.link}`,
      json: isJson
        ? {
            [own("titlekey") ?? "title"]: message.title,
            [own("messagekey") ?? "message"]: whole(message, { characters: 10_000 }),
            ...Object.fromEntries(prefixed("$")),
          }
        : undefined,
    }));
    return { endpoint, sends: [send] };
  },
};
