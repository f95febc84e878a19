import * as z from "zod";
import { readAddress, readSshAddress } from "~/adapters/git/address";
import { canonicalRegistry } from "~/adapters/runtimes/registries";
import { readHostKeys } from "~/adapters/ssh";
import { body, model, oneLine, text } from "~/base/input/fields";

function gitAddress(fits: (address: string) => boolean, message: string): z.ZodType<string, string> {
  return oneLine(2000, message).transform((given, context) => {
    const reading = readAddress(given);
    if ("address" in reading && fits(reading.address)) return reading.address;
    context.addIssue({ code: "custom", message });
    return z.NEVER;
  });
}

const hostKeys = text(20_000)
  .transform(readHostKeys)
  .refine((keys) => keys.length > 0, "Paste lines as in known_hosts, such as: ssh-ed25519 AAAAC3…")
  .nullish()
  .describe("Lines as in known_hosts. By default Keelson pins the keys that the host shows now.");

const username = oneLine(300, "Enter the user name.").refine(
  (name) => !name.includes(":"),
  "A user name has no colon.",
);

export const newCredentialSchema = z.discriminatedUnion(
  "kind",
  [
    body({
      kind: z.literal("ssh_key"),
      address: gitAddress(
        (address) => Boolean(readSshAddress(address)),
        "Use an SSH address, such as git@github.com:owner/repository.git.",
      ),
      host_keys: hostKeys,
    }),
    body({
      kind: z.literal("password"),
      address: gitAddress(
        (address) => address.startsWith("http"),
        "Use the https:// address of a repository, or of the whole host.",
      ),
      username,
      password: text(8000, "Enter the password."),
    }),
    body({
      kind: z.literal("registry"),
      address: oneLine(300, "Enter the registry's host.")
        .overwrite((given) => given.toLowerCase().replace(/^https?:\/\/|\/.*/g, ""))
        .regex(
          /^[a-z0-9][a-z0-9.-]*(:\d{1,5})?$/,
          "Use the registry's host, as an image's name begins with it.",
        )
        .transform(canonicalRegistry),
      username,
      password: text(8000, "Enter the password or token."),
    }),
  ],
  "Use ssh_key, password or registry.",
);

export const pinSchema = body({ host_keys: hostKeys });

export const credentialSchema = model("Credential", {
  id: z.string(),
  kind: z.enum(["ssh_key", "password", "registry"]),
  address: z.string(),
  username: z.string().nullable(),
  public_key: z.string().nullable().describe("Add it to the repository as a deploy key."),
  host_fingerprints: z.array(z.string()),
  created_at: z.iso.datetime(),
});

export type CredentialView = z.output<typeof credentialSchema>;
