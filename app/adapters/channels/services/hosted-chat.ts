import { createHmac } from "node:crypto";
import { calling, pastedAddress, type Channel } from "../channel";
import { need, needSome, pathOf, queryOf, refuse, type ChannelUrl } from "../channel-url";
import { breaking, fit, html, markdown, replacing, whole, wordsOf } from "../text";

export function iconOf(url: ChannelUrl): Record<string, string | undefined> {
  const icon = url.option("icon", "icon_emoji", "icon_url");
  return { [/^https?:/.test(icon ?? "") ? "icon_url" : "icon_emoji"]: icon };
}

export const discord: Channel = {
  name: "Discord",
  schemes: ["discord"],
  ...pastedAddress("In the channel's settings, under Integrations, make a webhook and copy its URL."),
  ignores: ["color", "colorerror", "colorwarn", "colorinfo", "colordebug", "splitlines", "json"],
  fromAddress({ hostname, pathname, searchParams }) {
    const [, id, token] = /^\/api(?:\/v\d+)?\/webhooks\/([^/]*)\/?([^/]*)/.exec(pathname) ?? [];
    if (!/^((canary|ptb)\.)?discord(app)?\.com$/.test(hostname) || !id) return undefined;
    return `discord://${token}@${id}?${queryOf({ thread_id: searchParams.get("thread_id") ?? undefined })}`;
  },
  read(url) {
    const id = need(
      url.host,
      "The webhook's id, a number, is missing. Use discord://TOKEN@WEBHOOK_ID.",
      /^\d+$/,
    );
    const token = need(
      url.user,
      "The webhook's token is missing. Use discord://TOKEN@WEBHOOK_ID.",
      /^[\w-]+$/,
    );
    // Without `wait`, Discord reports no error for a message that it could not save.
    const query = queryOf({ wait: "true", thread_id: url.option("thread_id") });
    const sender = { username: url.option("username"), avatar_url: url.option("avatar", "avatarurl") };
    const suppressEmbeds = 4;
    const send = calling((message) => ({
      url: `https://discord.com/api/webhooks/${id}/${token}?${query}`,
      json: {
        ...sender,
        content: whole(message, { characters: 2000, escape: markdown }),
        allowed_mentions: { parse: [] },
        flags: suppressEmbeds,
      },
    }));
    return { sends: [send] };
  },
};

export const slack: Channel = {
  name: "Slack",
  schemes: ["slack"],
  ...pastedAddress("An incoming webhook's URL, or for a bot: slack://xoxb-TOKEN@CHANNEL_ID."),
  ignores: ["color"],
  fromAddress: ({ hostname, pathname }) =>
    hostname === "hooks.slack.com" && pathname.startsWith("/services/")
      ? `slack://${pathname.slice("/services/".length)}`
      : undefined,
  read(url) {
    const isLegacy = url.segments.length > 0;
    const token = (isLegacy ? [url.host, ...url.segments] : [url.user, url.password])
      .filter(Boolean)
      .join("-")
      .replace(/[,/]/g, "-")
      .replace(/^hook-/, "");
    const isBot = /^xox[a-z]-/.test(token);
    need(
      token,
      "The token must have three parts. Paste the webhook's address, or use slack://xoxb-TOKEN@CHANNEL_ID.",
      isBot ? /^xox.(-\w+){3,4}$/ : /^[A-Z0-9]{9,}-[A-Z0-9]{9,}-[A-Za-z0-9]{24,}$/,
    );
    const channel = isLegacy || url.host === "webhook" ? undefined : url.host;
    if (isBot && !channel) refuse("A bot needs a channel. Use slack://xoxb-TOKEN@CHANNEL_ID.");
    const settings = {
      channel,
      username: url.option("botname", "username") ?? ((isLegacy && url.user) || undefined),
      thread_ts: url.option("thread_ts"),
      ...iconOf(url),
    };
    const send = calling((message) => ({
      url: isBot
        ? "https://slack.com/api/chat.postMessage"
        : `https://hooks.slack.com/services${pathOf(token.split("-"))}`,
      headers: { authorization: isBot ? `Bearer ${token}` : undefined },
      json: {
        ...settings,
        text: whole(message, { characters: 4000, escape: html }),
        mrkdwn: false,
        unfurl_links: false,
      },
      isAccepted: ({ ok }, text) => (isBot ? ok === true : ["ok", ""].includes(text.trim())),
    }));
    return { sends: [send] };
  },
};

export const telegram: Channel = {
  name: "Telegram",
  schemes: ["telegram"],
  template: "telegram://{token}@telegram?chats={chats}",
  fields: {
    token: { label: "Bot token", hint: "From @BotFather: digits, a colon and a key." },
    chats: { label: "Chats", hint: "Chat ids or @channel names, with commas. Add :THREAD_ID for a topic." },
  },
  ignores: ["parsemode"],
  read(url) {
    const token = need(
      [url.user, url.password].filter(Boolean).join(":"),
      "The bot's token must be digits, a colon and a key. Use telegram://TOKEN@telegram?chats=CHAT.",
      /^\d+:[\w-]+$/,
    );
    const chats = needSome(
      url.list("chats", "channels"),
      "Add ?chats= with chat ids or @channel names.",
      /^(-?\d+|@\w+)(:\d+)?$/,
    );
    const settings = {
      disable_web_page_preview: !url.flag("preview"),
      disable_notification: url.flag("notification") === false,
    };
    const sends = chats.map((chat) => {
      const [id, thread] = chat.split(":");
      return calling((message) => ({
        url: `https://api.telegram.org/bot${token}/sendMessage`,
        json: {
          ...settings,
          chat_id: id,
          message_thread_id: thread ? Number(thread) : undefined,
          text: whole(message, { characters: 4096, escape: breaking("@") }),
        },
        isAccepted: ({ ok }) => ok === true,
      }));
    });
    return { sends };
  },
};

function isWorkflow({ protocol, hostname, pathname }: URL): boolean {
  return (
    protocol === "https:" &&
    /\.(logic\.azure\.(com|us|cn|de)|environment\.api\.powerplatform\.com)$/.test(hostname) &&
    pathname.includes("/workflows/")
  );
}

export const teams: Channel = {
  name: "Microsoft Teams",
  schemes: ["teams", "teams+https"],
  ...pastedAddress("In the channel's Workflows, make one that posts when a webhook request is received."),
  ignores: "unknown",
  fromAddress: (address) => (isWorkflow(address) ? `teams://?${queryOf({ host: address.href })}` : undefined),
  read(url) {
    if (url.host)
      refuse("Office 365 connectors are retired. Make a workflow in Teams, and paste its address.");
    const address = url.option("host") ?? "";
    if (!URL.canParse(address) || !isWorkflow(new URL(address)))
      refuse(
        "The option host must be a Teams workflow's address, percent-encoded. Or paste that address itself.",
      );
    // Unlike a TextBlock, a TextRun renders no Markdown.
    const line = (text: string, index: number): object => ({
      type: "RichTextBlock",
      inlines: [{ type: "TextRun", text, weight: index === 0 ? "Bolder" : "Default" }],
    });
    const send = calling((message) => {
      const card = {
        $schema: "http://adaptivecards.io/schemas/adaptive-card.json",
        type: "AdaptiveCard",
        version: "1.2",
        body: fit(wordsOf(message), { bytes: 8000 }).split("\n").filter(Boolean).slice(0, 40).map(line),
        actions: [{ type: "Action.OpenUrl", title: "Open in Keelson", url: message.link }],
      };
      const attachment = {
        contentType: "application/vnd.microsoft.card.adaptive",
        contentUrl: null,
        content: card,
      };
      return { url: address, json: { type: "message", attachments: [attachment] } };
    });
    return { sends: [send] };
  },
};

// Google Chat has no way to escape these characters, so they are replaced with look-alikes.
const lookAlikes = replacing({ "<": "‹", ">": "›", "*": "∗", _: "ˍ", "~": "∼", "`": "ˋ" });

export const googlechat: Channel = {
  name: "Google Chat",
  schemes: ["googlechat", "hangouts"],
  ...pastedAddress("In the space's Apps and integrations, add a webhook and copy its URL."),
  ignores: "unknown",
  fromAddress: ({ hostname, href }) =>
    hostname === "chat.googleapis.com" ? href.replace(/^https/, "googlechat") : undefined,
  read(url) {
    const { endpoint, origin } = url.server();
    const path = need(
      pathOf(url.segments),
      "The path must be /v1/spaces/SPACE/messages.",
      /^\/v1\/spaces\/.+\/messages$/,
    );
    const query = queryOf({
      key: need(url.option("key"), "The option key is missing. Copy the webhook's whole address."),
      token: need(url.option("token"), "The option token is missing. Copy the webhook's whole address."),
    });
    const send = calling((message) => ({
      url: `${origin}${path}?${query}`,
      json: { text: whole(message, { bytes: 16_000, escape: lookAlikes }) },
    }));
    return { endpoint: origin === "https://chat.googleapis.com" ? undefined : endpoint, sends: [send] };
  },
};

export const lark: Channel = {
  name: "Lark and Feishu",
  schemes: ["lark"],
  template: "lark://{host}/{token}?secret={secret}",
  fields: {
    host: { label: "Server", hint: "open.larksuite.com, or open.feishu.cn.", optional: true },
    token: { label: "Token", hint: "The last part of the custom bot's webhook address." },
    secret: { label: "Signing secret", hint: "If the bot checks signatures.", optional: true },
  },
  ignores: ["link"],
  read(url) {
    const host = need(
      url.host || "open.larksuite.com",
      "The host must be open.larksuite.com or open.feishu.cn.",
      /^open\.(larksuite\.com|feishu\.cn)$/i,
    );
    const token = need(url.segments[0], "The bot's token is missing. Use lark://HOST/TOKEN.", /^[\w-]+$/);
    const secret = url.option("secret");
    const escape = breaking("<");
    const send = calling(({ title, body, link }) => {
      const timestamp = String(Math.floor(Date.now() / 1000));
      const content = [
        ...(body ? [[{ tag: "text", text: fit(body, { bytes: 3000, escape }) }]] : []),
        [{ tag: "a", text: "Open in Keelson", href: link }],
      ];
      return {
        url: `https://${host}/open-apis/bot/v2/hook/${token}`,
        json: {
          ...(secret && {
            timestamp,
            sign: createHmac("sha256", `${timestamp}\n${secret}`).digest("base64"),
          }),
          msg_type: "post",
          content: { post: { en_us: { title: fit(title, { bytes: 500, escape }), content } } },
        },
        isAccepted: ({ code }) => code === 0,
      };
    });
    return { sends: [send] };
  },
};

export const wecom: Channel = {
  name: "WeCom",
  schemes: ["wecom"],
  template: "wecom://{key}",
  fields: { key: { label: "Key", hint: "What follows key= in the group robot's webhook address." } },
  read(url) {
    const key = need(url.host, "The robot's key is missing. Use wecom://KEY.", /^[\w-]+$/);
    const mentions = {
      mentioned_list: url.list("mentioned_list"),
      mentioned_mobile_list: url.list("mentioned_mobile_list"),
    };
    const send = calling((message) => ({
      url: `https://qyapi.weixin.qq.com/cgi-bin/webhook/send?key=${key}`,
      json: {
        msgtype: "text",
        text: { ...mentions, content: whole(message, { bytes: 2048, escape: breaking("<@") }) },
      },
      isAccepted: ({ errcode }) => errcode === 0,
    }));
    return { sends: [send] };
  },
};
