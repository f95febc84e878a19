import { basicAuth, calling, type Channel } from "../channel";
import { need, needSome, pathOf, refuse } from "../channel-url";
import { fit, html, whole } from "../text";

function responder(entry: string): object {
  const [, type = "", value = ""] =
    /^(\w+):(.+)$/.exec(entry) ?? refuse("Write each responder as team:NAME or user:NAME.");
  if (/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(value)) return { type, id: value };
  return type === "user" ? { type, username: value } : { type, name: value };
}

export const opsgenie: Channel = {
  name: "Opsgenie",
  schemes: ["opsgenie"],
  template: "opsgenie://{host}/{key}?responders={responders}",
  fields: {
    host: { label: "Server", hint: "api.opsgenie.com, or api.eu.opsgenie.com." },
    key: { label: "API key" },
    responders: { label: "Responders", hint: "team:NAME or user:NAME, with commas.", optional: true },
  },
  ignores: ["description"],
  read(url) {
    const { endpoint, origin } = url.server();
    const key = need(url.segments[0], "The API key is missing. Use opsgenie://HOST/KEY.", /^[\w-]+$/);
    const priority = url.choice("priority", ["p1", "p2", "p3", "p4", "p5"])?.toUpperCase();
    const settings = {
      ...url.options("alias", "entity", "source", "note", "user"),
      tags: url.list("tags"),
      actions: url.list("actions"),
      details: Object.fromEntries(url.list("details").map((pair) => pair.split(/:(.*)/))),
      responders: url.list("responders").map(responder),
      visibleTo: url.list("visibleto").map(responder),
    };
    const send = calling((message) => ({
      url: `${origin}/v2/alerts`,
      headers: { authorization: `GenieKey ${key}` },
      json: {
        ...settings,
        message: fit(message.title, { bytes: 130 }),
        description: whole(message, { characters: 15_000, escape: html }),
        priority: priority ?? { info: "P5", warning: "P3", critical: "P1" }[message.urgency],
      },
    }));
    return {
      endpoint: /^https:\/\/api\.(eu\.)?opsgenie\.com$/.test(origin) ? undefined : endpoint,
      sends: [send],
    };
  },
};

export const twilio: Channel = {
  name: "Twilio SMS",
  schemes: ["twilio"],
  template: "twilio://{account}:{token}@{from}/{to}",
  fields: {
    account: { label: "Account SID" },
    token: { label: "Auth token" },
    from: { label: "Sender", hint: "A number with +, or a messaging service's id." },
    to: { label: "Recipients", hint: "Numbers with +, with commas.", isPath: true },
  },
  read(url) {
    const usage = "Use twilio://ACCOUNT_SID:TOKEN@+FROM/+TO.";
    const account = need(url.user, `The account's SID is missing. ${usage}`, /^\w+$/);
    const authorization = basicAuth(account, need(url.password, `The auth token is missing. ${usage}`));
    const bare = (number: string): string => number.replace(/[\s().-]/g, "");
    const from = need(
      bare(url.host),
      `The sender must be a number with +, or an id that begins with MG. ${usage}`,
      /^(\+\d+|MG\w+)$/,
    );
    const recipients = needSome(
      url.segments.map(bare),
      `Each recipient must be a number with +. ${usage}`,
      /^\+\d+$/,
    );
    if (recipients.includes(from)) refuse("A recipient has the sender's number. Use another.");
    const sends = recipients.map((to) =>
      calling((message) => ({
        url: `https://api.twilio.com/2010-04-01/Accounts/${account}/Messages.json`,
        headers: { authorization },
        form: {
          To: to,
          [from.startsWith("+") ? "From" : "MessagingServiceSid"]: from,
          Body: whole(message, { characters: 1600 }),
        },
      })),
    );
    return { sends };
  },
};

export const ifttt: Channel = {
  name: "IFTTT",
  schemes: ["ifttt"],
  template: "ifttt://{key}/?events={events}",
  fields: {
    key: { label: "Webhooks key" },
    events: { label: "IFTTT events", hint: "With commas. Each gets the message as its second value." },
  },
  read(url) {
    const key = need(url.host, "The key is missing. Use ifttt://KEY/?events=EVENT.", /^[\w-]+$/);
    const events = needSome(url.list("events"), "Add ?events= with the names of the IFTTT events.");
    const values = url.options("value1", "value2", "value3");
    const [messageSlot, titleSlot] = [url.number("messagevalue", 1, 3) ?? 2, url.number("titlevalue", 0, 3)];
    if (messageSlot === titleSlot) refuse("The options messagevalue and titlevalue must differ.");
    const sends = events.map((event) =>
      calling((message) => ({
        url: `https://maker.ifttt.com${pathOf(["trigger", event, "with", "key", key])}`,
        json: {
          ...values,
          ...(titleSlot && { [`value${titleSlot}`]: message.title }),
          [`value${messageSlot}`]: whole(message, { characters: 4000 }),
        },
      })),
    );
    return { sends };
  },
};
