import { fileURLToPath } from "node:url";
import * as z from "zod";
import { oneLine } from "~/base/fields";
import { toStorable } from "~/base/text";

type Reading = { address: string } | { fault: string };

function readRepositoryAddress(given: string): Reading {
  if (given.startsWith("/")) return { address: given };
  if (/^file:\/\/\//i.test(given)) {
    try {
      return readRepositoryAddress(fileURLToPath(given).replace(/\p{Control}/gu, ""));
    } catch {
      return { fault: "That is not a path on this machine. Write it plainly, such as /srv/git/app." };
    }
  }
  if (/^(ssh:\/\/|[\w.-]+@[\w.-]+:)/.test(given)) return { fault: "Use the repository's https:// address." };
  const full = /^[a-z0-9-]+(\.[a-z0-9-]+)+\/./i.test(given) ? `https://${given}` : given;
  if (!/^https?:\/\/[^\s/]\S*$/i.test(full) || !URL.canParse(full)) {
    return { fault: "Use an address such as https://github.com/owner/repository, or an absolute path." };
  }
  const url = new URL(full);
  if (url.username || url.password) return { fault: "Leave the user name and password out of the address." };
  return { address: url.origin + url.pathname.replace(/\/+$/, "") };
}

export const repoUrlField = oneLine(2000, "Enter the repository's address.").transform((given, context) => {
  const reading = readRepositoryAddress(given);
  if ("address" in reading) return reading.address;
  context.addIssue({ code: "custom", message: reading.fault });
  return z.NEVER;
});

export function isLocalPath(repoUrl: string): boolean {
  return repoUrl.startsWith("/");
}

export const imageField = oneLine(500, "Enter the image's name.").regex(
  /^(?!.*\.\.)[A-Za-z0-9][\w.-]*(:\d+)?(\/[a-z0-9][a-z0-9_.-]*)*(:\w[\w.-]*)?(@sha256:[a-f0-9]{64})?$/,
  "Use an image name such as nginx:1.27 or ghcr.io/owner/app:latest.",
);

// What git itself refuses in a branch's name.
const badBranch = /^[-/.]|[/.]$|\.\.|\/[/.]|@\{|[\s~^:?*[\\]|\.lock(\/|$)|^@$/;

export const branchField = oneLine(255, "Enter a branch.").refine(
  (name) => !badBranch.test(name),
  "That is not a name that git allows for a branch. Check its spelling.",
);

export const commitField = oneLine(64, "Enter a commit's id.")
  .toLowerCase()
  .regex(/^[0-9a-f]{7,64}$/, "Use a commit's id: at least 7 hexadecimal digits.");

/** A path inside the repository, in one spelling. The top is null. */
export const repositoryPathField = oneLine(500, "Enter a path.")
  .refine((given) => !given.split(/[/\\]/).includes(".."), 'Use a path inside the repository, without "..".')
  .transform(
    (given) =>
      given
        .split(/[/\\]/)
        .filter((part) => part && part !== ".")
        .join("/") || null,
  );

/** What to call an app whose owner typed only its source. */
export function nameFromSource(source: string): string {
  const last =
    source
      .replace(/\/+$|\/?\.git\/*$/, "")
      .split("/")
      .at(-1) ?? "";
  return (
    toStorable(
      last
        .replace(/[:@].*/, "")
        .slice(0, 50)
        .trim(),
    ) || "app"
  );
}
