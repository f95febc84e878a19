import { basicAuth, calling, serverField, type Channel } from "../channel";
import { need, needSome, pathOf, queryOf, refuse } from "../channel-url";
import { bodyWithLink, fit } from "../text";

/** Encodes the text as RFC 2047 describes, because a header can hold only ASCII. */
function headerText(text: string | undefined): string | undefined {
  return text && /[^ -~]|=\?/.test(text) ? `=?UTF-8?B?${Buffer.from(text).toString("base64")}?=` : text;
}

export const ntfy: Channel = {
  name: "ntfy",
  schemes: ["ntfy"],
  template: "ntfy://:{token}@{host}/{topic}",
  fields: {
    host: { ...serverField, hint: `Such as ntfy.sh. ${serverField.hint}` },
    topic: { label: "Topic" },
    token: { label: "Access token", hint: "For a protected topic.", optional: true },
  },
  ignores: ["markdown"],
  read(url) {
    const { endpoint, origin } = url.server();
    need(
      url.segments.at(-1),
      "The topic must be 1 to 64 letters, digits, - or _. Use ntfy://HOST/TOPIC.",
      /^[\w-]{1,64}$/,
    );
    const priority = url.choice("priority", [
      "1",
      "2",
      "3",
      "4",
      "5",
      "min",
      "low",
      "default",
      "high",
      "max",
      "urgent",
    ]);
    const chosen = {
      ...url.options("tags", "click", "attach", "filename", "email", "actions"),
      "x-icon": url.option("icon"),
      delay: url.option("delay", "at", "in"),
      cache: url.flag("cache") === false ? "no" : undefined,
      firebase: url.flag("firebase") === false ? "no" : undefined,
    };
    const headers = Object.fromEntries(
      Object.entries(chosen).map(([name, value]) => [name, headerText(value)]),
    );
    const send = calling((message) => ({
      url: origin + pathOf(url.segments),
      headers: {
        ...headers,
        authorization: basicAuth(url.user, url.password),
        title: headerText(fit(message.title, { characters: 250 })),
        priority: priority ?? (message.urgency === "critical" ? "high" : undefined),
        click: headers.click ?? message.link,
      },
      text: bodyWithLink(message, { bytes: 4000 }),
      isAccepted: ({ id }) => id !== undefined,
    }));
    return { endpoint, sends: [send] };
  },
};

function extrasIn(text: string | undefined): unknown {
  try {
    return text && JSON.parse(text);
  } catch {
    refuse("The option extras must be JSON, percent-encoded.");
  }
}

export const gotify: Channel = {
  name: "Gotify",
  schemes: ["gotify"],
  template: "gotify://{host}/{token}",
  fields: { host: serverField, token: { label: "Application token" } },
  ignores: ["date"],
  read(url) {
    const { endpoint, origin } = url.server();
    const token = need(
      url.segments.at(-1),
      "The application's token is missing. Use gotify://HOST/TOKEN.",
      /^[\w.-]+$/,
    );
    const priority = url.number("priority", -2, 10);
    const inHeader = url.flag("useheader");
    const extras = Object(extrasIn(url.option("extras"))) as object;
    const send = calling((message) => ({
      url: `${origin}${pathOf(url.segments.slice(0, -1))}/message${inHeader ? "" : `?token=${token}`}`,
      headers: { "x-gotify-key": inHeader ? token : undefined },
      json: {
        title: message.title,
        message: bodyWithLink(message, { characters: 10_000 }),
        priority: priority ?? { info: 2, warning: 5, critical: 8 }[message.urgency],
        extras: { ...extras, "client::display": { contentType: "text/plain" } },
      },
      isAccepted: ({ id }) => id !== undefined,
    }));
    return { endpoint, sends: [send] };
  },
};

export const pushover: Channel = {
  name: "Pushover",
  schemes: ["pushover"],
  template: "pushover://keelson:{token}@{user}/?devices={devices}",
  fields: {
    token: { label: "Application token" },
    user: { label: "User key" },
    devices: { label: "Devices", hint: "Names, with commas. All, if left empty.", optional: true },
  },
  read(url) {
    if (url.option("encryptionkey", "key"))
      refuse("Keelson does not encrypt Pushover messages. Remove the key option.");
    const settings = {
      token: need(url.password, "The application's token is missing. Use pushover://keelson:TOKEN@USER_KEY."),
      user: need(url.host, "The user key is missing. Use pushover://keelson:TOKEN@USER_KEY."),
      device: url.option("devices"),
      priority: url.number("priority", -2, 1)?.toString(),
    };
    const send = calling((message) => ({
      url: "https://api.pushover.net/1/messages.json",
      form: {
        ...settings,
        title: fit(message.title, { characters: 250 }),
        message: bodyWithLink(message, { characters: 1024 }),
      },
      isAccepted: ({ status }) => status === 1,
    }));
    return { sends: [send] };
  },
};

function pushbulletRecipient(name: string): object {
  if (name.startsWith("#")) return { channel_tag: name.slice(1) };
  return name.includes("@") ? { email: name } : { device_iden: name };
}

export const pushbullet: Channel = {
  name: "Pushbullet",
  schemes: ["pushbullet"],
  template: "pushbullet://{token}/{recipients}",
  fields: {
    token: { label: "Access token" },
    recipients: {
      label: "Recipients",
      hint: "Device ids, email addresses or #channels, with commas. All your devices, if left empty.",
      optional: true,
      isPath: true,
    },
  },
  read(url) {
    const token = need(
      url.host,
      "The access token must have 34 characters. Use pushbullet://TOKEN.",
      /^[\w.-]{34}$/,
    );
    const named = [...url.segments, ...url.fragment.split("/")].filter(Boolean);
    const recipients =
      named.length > 0 ? needSome(named, "A recipient has no spaces.").map(pushbulletRecipient) : [{}];
    const sends = recipients.map((recipient) =>
      calling((message) => ({
        url: "https://api.pushbullet.com/v2/pushes",
        headers: { "access-token": token },
        json: {
          ...recipient,
          type: "note",
          title: message.title,
          body: bodyWithLink(message, { characters: 4000 }),
        },
        isAccepted: ({ active }) => active === true,
      })),
    );
    return { sends };
  },
};

export const join: Channel = {
  name: "Join",
  schemes: ["join"],
  template: "join://keelson:{key}@join/?devices={devices}",
  fields: { key: { label: "API key" }, devices: { label: "Devices", hint: "Their ids, with commas." } },
  read(url) {
    const settings = {
      apikey: need(url.password, "The API key is missing. Use join://keelson:KEY@join/?devices=ID."),
      deviceIds: needSome(url.list("devices"), "Add ?devices= with the devices' ids.").join(),
      icon: url.option("icon"),
    };
    // Tasker runs whatever follows `=:=` as a command, so its colon is replaced with a look-alike.
    const harmless = (text: string): string => text.replace(/(?<==):(?==)/g, "∶");
    const send = calling((message) => {
      const title = harmless(fit(message.title, { bytes: 250 }));
      const text = harmless(bodyWithLink(message, { bytes: 1000 }));
      return {
        url: `https://joinjoaomgcd.appspot.com/_ah/api/messaging/v1/sendPush?${queryOf({ ...settings, title, text })}`,
        isAccepted: ({ success }) => success === true,
      };
    });
    return { sends: [send] };
  },
};

export const bark: Channel = {
  name: "Bark",
  schemes: ["bark"],
  template: "bark://:{key}@{host}",
  fields: {
    host: { ...serverField, hint: `Such as api.day.app. ${serverField.hint}` },
    key: { label: "Device key" },
  },
  read(url) {
    const { endpoint, origin } = url.server();
    const settings = {
      device_key: need(url.password, "The device's key is missing. Use bark://:KEY@HOST."),
      badge: url.number("badge", 0, 1_000_000),
      ...url.options("sound", "icon", "group", "category", "copy"),
    };
    const opens = url.option("url");
    const send = calling((message) => ({
      url: `${origin}${pathOf(url.segments)}/push`,
      json: {
        ...settings,
        title: fit(message.title, { bytes: 250 }),
        body: bodyWithLink(message, { bytes: 2000 }),
        url: opens ?? message.link,
      },
      isAccepted: ({ code }) => code === 200,
    }));
    return { endpoint, sends: [send] };
  },
};
