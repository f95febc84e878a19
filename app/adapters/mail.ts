import type { Config } from "~/base/settings/config";
import { second } from "~/base/time";

export interface Mail {
  to: string;
  subject: string;
  text: string;
}

/** Sends through the administrator's SMTP server. */
export async function sendMail(config: Config, { to, ...mail }: Mail): Promise<void> {
  const { createTransport } = await import("nodemailer");
  const limits = { connectionTimeout: 15 * second, greetingTimeout: 15 * second, socketTimeout: 30 * second };
  const transport = createTransport({ url: config.KEELSON_SMTP_URL, ...limits });
  // The address is passed as an object, so that no part of it can be parsed as a second recipient.
  await transport
    .sendMail({ ...mail, to: { name: "", address: to }, from: config.KEELSON_MAIL_FROM })
    .finally(() => transport.close());
}
