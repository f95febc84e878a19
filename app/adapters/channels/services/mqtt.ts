import { once } from "node:events";
import { isIP } from "node:net";
import tls from "node:tls";
import { messageOf } from "~/base/errors";
import { randomLetters } from "~/base/ids";
import { bareHost } from "~/base/network/hosts";
import type { Channel, Send } from "../channel";
import { need, type ChannelUrl } from "../channel-url";
import { whole } from "../text";
import { Rejection } from "../wire";

const qosNames = ["0", "1", "2", "atmostonce", "atleastonce", "exactlyonce"];

const read: Channel["read"] = (url: ChannelUrl) => {
  const encrypted = !url.flag("disabletls") && url.scheme === "mqtts";
  const endpoint = url.endpoint(encrypted, url.scheme === "mqtts" ? 8883 : 1883);
  const topic = need(
    decodeURIComponent(url.raw.pathname.slice(1)) + (url.raw.href.includes("#") ? "#" : ""),
    `Name a topic with no + or # in it. Use ${url.scheme}://HOST/TOPIC.`,
    /^[^+#]+$/,
  );
  // Level 0 has no acknowledgement, so a broker that refuses the topic would go unnoticed.
  const qos = (qosNames.indexOf(url.choice("qos", qosNames) ?? "1") % 3) as 0 | 1 | 2;
  const retain = url.flag("retained") ?? false;
  const clientId = url.option("clientid");
  const login = url.user ? { username: url.user, password: url.password || undefined } : {};
  const clean = url.flag("cleansession") ?? true;

  const send: Send = async (message, wire) => {
    const { MqttClient } = (await import("mqtt")).default;
    const { socket } = await wire.connect(endpoint);
    const host = bareHost(endpoint.hostname);
    const stream = encrypted
      ? tls.connect({ socket, host, servername: isIP(host) ? undefined : host })
      : socket;
    if (encrypted) await once(stream, "secureConnect");
    const client = new MqttClient(() => stream, {
      ...login,
      clean,
      clientId: clientId ?? `keelson-${randomLetters(12)}`,
      protocolVersion: 5,
      reconnectPeriod: 0,
      keepalive: 0,
    });
    try {
      await new Promise((resolve, reject) => {
        client.on("error", reject).on("close", () => reject(new Error("the broker closed the connection")));
        client.on(
          "connect",
          () =>
            void client
              .publishAsync(topic, whole(message, { bytes: 16_000 }), { qos, retain })
              .then(resolve, reject),
        );
      });
      await client.endAsync();
      return { status: null, text: qos === 0 ? "Sent, with no acknowledgement asked for." : "Acknowledged." };
    } catch (error) {
      client.end(true);
      // MQTT's reason codes are numbers, while system error codes are strings.
      if (typeof (error as { code?: unknown }).code !== "number") throw error;
      throw new Rejection("The broker refused the message. Check the login, and its right to the topic.", {
        status: null,
        text: messageOf(error),
      });
    }
  };
  return { endpoint, sends: [send] };
};

function broker(scheme: string, name: string): Channel {
  return {
    name,
    schemes: [scheme],
    template: `${scheme}://{user}:{password}@{host}/{topic}`,
    fields: {
      host: { label: "Broker", hint: "Its host, with the port if it is not the usual one." },
      topic: { label: "Topic", isPath: true },
      user: { label: "User name", optional: true },
      password: { label: "Password", optional: true },
    },
    read,
  };
}

export const mqtt = broker("mqtt", "MQTT");
export const mqtts = broker("mqtts", "MQTT over TLS");
