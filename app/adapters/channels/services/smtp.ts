import { hostname } from "node:os";
import { bareHost } from "~/base/network/hosts";
import type { Channel, Send } from "../channel";
import { need, needSome } from "../channel-url";
import { whole } from "../text";
import { Rejection } from "../wire";

const emailAddress = /^[^\s@<>,;"]+@[^\s@<>,;"]+$/;
const methods: Record<string, string> = { plain: "PLAIN", login: "LOGIN", crammd5: "CRAM-MD5" };

export const smtp: Channel = {
  name: "Email",
  schemes: ["smtp"],
  template: "smtp://{user}:{password}@{host}/?from={from}&to={to}",
  fields: {
    host: { label: "Mail server", hint: "Its host and port, such as smtp.example.com:587." },
    from: { label: "From" },
    to: { label: "To", hint: "Email addresses, with commas." },
    user: { label: "User name", optional: true },
    password: { label: "Password", optional: true },
  },
  ignores: ["subject", "usehtml", "timeout"],
  read(url) {
    const encryption = url.choice("encryption", ["auto", "none", "explicittls", "implicittls"]) ?? "auto";
    const secure = encryption === "implicittls" || (encryption === "auto" && url.raw.port === "465");
    const upgrades = url.flag("usestarttls", "starttls") ?? true;
    const insists = url.flag("requirestarttls") || encryption === "explicittls";
    const endpoint = url.endpoint(secure || upgrades || insists, secure ? 465 : 25);
    // A + in a query string is decoded as a space, so turn it back.
    const plus = (address = ""): string => address.replaceAll(" ", "+");
    const from = {
      name: url.option("fromname") ?? "Keelson",
      address: need(
        plus(url.option("from", "fromaddress")),
        "Add ?from= with the sender's email address.",
        emailAddress,
      ),
    };
    const recipients = needSome(
      url.list("to", "toaddresses").map(plus),
      "Add &to= with the recipients' email addresses.",
      emailAddress,
    );
    const method = url.choice("auth", ["none", "unknown", "oauth2", ...Object.keys(methods)]) ?? "unknown";
    const { user, password } = url;
    const auth =
      method === "oauth2"
        ? { type: "OAuth2" as const, user, accessToken: password }
        : { user, pass: password };
    const clientHost = url.option("clienthost") ?? "localhost";

    const sendTo =
      (address: string): Send =>
      async (message, wire) => {
        const { createTransport } = await import("nodemailer");
        const { socket, isTrusted } = await wire.connect(endpoint);
        const requireTLS = insists || !isTrusted;
        const transport = createTransport({
          connection: socket,
          host: bareHost(endpoint.hostname),
          port: endpoint.port,
          name: clientHost === "auto" ? hostname() : clientHost,
          secure,
          requireTLS,
          ignoreTLS: !upgrades && !requireTLS,
          ...(user && method !== "none" && { auth, authMethod: methods[method] }),
        });
        try {
          const { response } = await transport.sendMail({
            from,
            to: { name: "", address },
            subject: message.title,
            text: whole(message, { characters: 10_000 }),
            // So that no out-of-office reply comes back.
            headers: { "Auto-Submitted": "auto-generated" },
          });
          return { status: null, text: response };
        } catch (error) {
          const { response, command } = error as { response?: string; command?: string };
          if (!response) throw error;
          const advice =
            command === "STARTTLS"
              ? "It must offer TLS: check the port"
              : "Check the login and the addresses";
          throw new Rejection(`The mail server refused the message. ${advice}.`, {
            status: null,
            text: response,
          });
        } finally {
          transport.close();
        }
      };
    return { endpoint, sends: recipients.map(sendTo) };
  },
};
