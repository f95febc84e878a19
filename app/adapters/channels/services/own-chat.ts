import { basicAuth, calling, serverField, type Channel, type Send } from "../channel";
import { need, needSome, pathOf, refuse } from "../channel-url";
import { breaking, fit, markdown, whole, wordsOf } from "../text";
import { iconOf } from "./hosted-chat";

const channelField = { label: "Channel", hint: "In place of the webhook's own.", optional: true };

export const mattermost: Channel = {
  name: "Mattermost",
  schemes: ["mattermost"],
  template: "mattermost://{host}/{token}/{channel}",
  fields: {
    host: serverField,
    token: { label: "Token", hint: "What follows /hooks/ in the incoming webhook's address." },
    channel: channelField,
  },
  read(url) {
    const { endpoint, origin } = url.server();
    const token = need(url.segments[0], "The webhook's token is missing. Use mattermost://HOST/TOKEN.");
    const settings = { username: url.user || undefined, channel: url.segments[1], ...iconOf(url) };
    const send = calling((message) => ({
      url: origin + pathOf(["hooks", token]),
      json: { ...settings, text: whole(message, { characters: 4000, escape: markdown }) },
      isAccepted: (_, text) => text.trim() === "ok",
    }));
    return { endpoint, sends: [send] };
  },
};

export const rocketchat: Channel = {
  name: "Rocket.Chat",
  schemes: ["rocketchat"],
  template: "rocketchat://{host}/{token}/{channel}",
  fields: {
    host: serverField,
    token: { label: "Token", hint: "Both parts after /hooks/ in the webhook's address.", isPath: true },
    channel: channelField,
  },
  ignores: "unknown",
  read(url) {
    const { endpoint, origin } = url.server();
    const [id = "", token, named = url.fragment] = url.segments;
    const path = pathOf([
      "hooks",
      id,
      need(token, "The token has two parts. Use rocketchat://HOST/TOKEN_A/TOKEN_B."),
    ]);
    const channel = named ? named.replace(/^(?![#@])/, "#") : undefined;
    const send = calling((message) => ({
      url: origin + path,
      json: {
        username: url.user || undefined,
        channel,
        text: whole(message, { characters: 5000, escape: markdown }),
      },
      isAccepted: ({ success }) => success !== false,
    }));
    return { endpoint, sends: [send] };
  },
};

export const zulip: Channel = {
  name: "Zulip",
  schemes: ["zulip"],
  template: "zulip://{email}:{key}@{host}/?stream={stream}&topic={topic}",
  fields: {
    host: serverField,
    email: { label: "The bot's email address" },
    key: { label: "The bot's API key" },
    stream: { label: "Channel" },
    topic: { label: "Topic", hint: "Keelson, if left empty.", optional: true },
  },
  ignores: "unknown",
  read(url) {
    const { endpoint, origin } = url.server();
    const fault =
      "The bot's email address or key is missing. Use zulip://BOT%40DOMAIN:KEY@HOST/?stream=NAME.";
    const authorization = basicAuth(need(url.user, fault), need(url.password, fault));
    const where =
      url.choice("type", ["channel", "stream", "direct"]) === "direct"
        ? { type: "direct", to: JSON.stringify(needSome(url.list("to"), "Add &to= with the recipients.")) }
        : {
            type: "stream",
            to: need(url.option("stream"), "Add ?stream= with the channel's name.", /./),
            topic: fit(url.option("topic") ?? "Keelson", { characters: 60 }),
          };
    const fence = "```";
    const send = calling((message) => {
      const quoted = fit(
        wordsOf(message),
        { bytes: 9980, escape: breaking("@`") },
        `\n${fence}\n${message.link}`,
      );
      return {
        url: `${origin}/api/v1/messages`,
        headers: { authorization },
        form: { ...where, content: `${fence}text\n${quoted}` },
        isAccepted: ({ result }) => result === "success",
      };
    });
    return { endpoint, sends: [send] };
  },
};

export const matrix: Channel = {
  name: "Matrix",
  schemes: ["matrix"],
  template: "matrix://:{token}@{host}/?rooms={rooms}",
  fields: {
    host: serverField,
    token: { label: "Access token" },
    rooms: { label: "Rooms", hint: "Ids or aliases of rooms without encryption, with commas." },
  },
  read(url) {
    const { endpoint, origin } = url.server();
    const password = need(
      url.password,
      "The password or token is missing. Use matrix://:TOKEN@HOST/?rooms=ROOM.",
      /./,
    );
    // An unescaped # starts a fragment, which leaves no rooms in the URL, and the message would go to every room of the
    // account.
    if (url.fragment) refuse("Write the # of a room's alias as %23.");
    const named = url.list("rooms", "room").map((room) => room.replace(/^(?![#!])/, "#"));
    const api = `${origin}/_matrix/client/v3`;
    let token = url.user ? undefined : password;
    const sendTo =
      (room?: string): Send =>
      async (envelope, wire) => {
        const ask = (
          method: string,
          path: string[],
          wanted: string,
          json?: object,
        ): ReturnType<typeof wire.call> =>
          wire.call({
            url: api + pathOf(path),
            method,
            headers: { authorization: token && `Bearer ${token}` },
            json,
            isAccepted: (answer) => String(answer[wanted] ?? "") !== "",
          });
        const login = {
          type: "m.login.password",
          identifier: { type: "m.id.user", user: url.user },
          password,
        };
        token ??= String(
          (await ask("POST", ["login"], "access_token", { ...login, device_id: "KEELSON" })).json
            .access_token,
        );
        const ids = !room
          ? (await ask("GET", ["joined_rooms"], "joined_rooms")).json.joined_rooms
          : room.startsWith("#")
            ? (await ask("POST", ["join", room], "room_id", {})).json.room_id
            : room;
        const event = { msgtype: "m.text", body: whole(envelope, { bytes: 16_000 }), "m.mentions": {} };
        let answer = { status: null as number | null, text: "" };
        // The server ignores a transaction id that it has seen before, so a retry sends no duplicate.
        for (const id of [ids].flat())
          answer = await ask(
            "PUT",
            ["rooms", String(id), "send", "m.room.message", envelope.deliveryId],
            "event_id",
            event,
          );
        return answer;
      };
    const rooms = named.length > 0 ? needSome(named, "A room's id or alias has no spaces.") : [undefined];
    return { endpoint, sends: rooms.map(sendTo) };
  },
};

/** A group's id is base64, and so may hold slashes. */
function signalRecipients(segments: string[]): string[] {
  return segments
    .join("/")
    .split(/\/(?=\+\d+(?:\/|$)|group\.)/)
    .filter(Boolean);
}

export const signal: Channel = {
  name: "Signal",
  schemes: ["signal"],
  template: "signal://{host}/{sender}/{recipients}?token={token}",
  fields: {
    host: {
      ...serverField,
      label: "Your signal-cli-rest-api server",
      hint: `${serverField.hint} The port is 8080 by default.`,
    },
    sender: { label: "Sender's number", hint: "With + and the country's code." },
    recipients: { label: "Recipients", hint: "Numbers or group.ID, with commas.", isPath: true },
    token: { label: "Token", hint: "If a proxy in front of it asks for one.", optional: true },
  },
  read(url) {
    const { endpoint, origin } = url.server(8080);
    const number = need(
      url.option("source") ?? url.segments[0],
      "The sender must be a number with +. Use signal://HOST/+SENDER/+RECIPIENT.",
      /^\+\d+$/,
    );
    const listed = url.list("recipients", "to");
    const recipients = needSome(
      listed.length > 0 ? listed : signalRecipients(url.segments.slice(1)),
      "After the sender, name each recipient as +NUMBER or group.ID.",
      /^(\+\d+|group\.\S+)$/,
    );
    const token = url.option("token", "apikey");
    const authorization = token
      ? `Bearer ${token}`
      : basicAuth(url.option("user") ?? url.user, url.option("password") ?? url.password);
    const sends = recipients.map((recipient) =>
      calling((message) => ({
        url: `${origin}/v2/send`,
        headers: { authorization },
        json: {
          number,
          recipients: [recipient],
          text_mode: "normal",
          message: whole(message, { characters: 2000 }),
        },
        isAccepted: ({ errors }) => !(errors as { recipients?: unknown[] } | undefined)?.recipients?.length,
      })),
    );
    return { endpoint, sends };
  },
};
