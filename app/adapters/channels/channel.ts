import type { Socket } from "node:net";
import { basicCredentials } from "~/base/text";
import type { ChannelUrl, Endpoint } from "./channel-url";

export type Urgency = "info" | "warning" | "critical";

/** The title and body contain text written by users. The link always comes from Keelson. */
export interface Message {
  title: string;
  body: string;
  link: string;
  urgency: Urgency;
}

export interface Envelope extends Message {
  /** The same for every attempt at one delivery. */
  deliveryId: string;
  /** Stays the same even when a user sends the message again. */
  messageId: string;
  json: string;
  signingSecret: string;
}

export interface Call {
  url: string;
  method?: string;
  headers?: Record<string, string | undefined>;
  json?: unknown;
  form?: Record<string, string | undefined>;
  text?: string;
  /** For services that report failures with a 2xx status. It gets the body as JSON (or an empty object) and as text. */
  isAccepted?: (json: Record<string, unknown>, text: string) => boolean;
}

export interface Answer {
  /** Null where the protocol is not HTTP. */
  status: number | null;
  text: string;
}

/** A channel's only access to the network. Both methods check the address guard, and end at the attempt's deadline. */
export interface Wire {
  /** Throws unless the call is accepted. */
  call(call: Call): Promise<Answer & { json: Record<string, unknown> }>;
  /** `isTrusted` says whether the socket leads into a network that the administrator has allowed. */
  connect(endpoint: Endpoint): Promise<{ socket: Socket; isTrusted: boolean }>;
}

export type Send = (envelope: Envelope, wire: Wire) => Promise<Answer>;

export interface Route {
  /** Set where the user chooses the server. */
  endpoint?: Endpoint;
  /** One for each recipient that needs its own request, so that a retry can skip those who already have the message. */
  sends: Send[];
}

export interface FormField {
  label: string;
  hint?: string;
  optional?: boolean;
  /** Several path segments, typed with commas or slashes between them. */
  isPath?: boolean;
}

export interface Channel {
  name: string;
  /** The first is the channel's id. */
  schemes: [string, ...string[]];
  /** The URL, with a `{name}` for each field. */
  template: string;
  fields: Record<string, FormField>;
  /** Options that are accepted and have no effect, because Keelson sends plain text and its own title. */
  ignores?: string[] | "unknown";
  /** Turns the service's own webhook address into a URL of this channel. */
  fromAddress?(address: URL): string | undefined;
  /** Throws a `UserError` that says what is wrong without quoting any part of the URL. */
  read(url: ChannelUrl): Route;
}

/** A `Send` that consists of one HTTP request. */
export function calling(request: (envelope: Envelope) => Call): Send {
  return (envelope, wire) => wire.call(request(envelope));
}

export function basicAuth(user: string, password: string): string | undefined {
  return user || password ? `Basic ${basicCredentials(user, password)}` : undefined;
}

export const serverField: FormField = {
  label: "Server",
  hint: "Its host, with the port if it has one. Begin with http:// for a server without TLS.",
};

/** The form for a service that gives its users one complete webhook address to paste. */
export function pastedAddress(hint: string): Pick<Channel, "template" | "fields"> {
  return { template: "{url}", fields: { url: { label: "Webhook address", hint } } };
}
