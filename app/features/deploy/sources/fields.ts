import { readAddress } from "~/adapters/git/address";
import { oneLine } from "~/base/input/fields";

/** The address is kept as it was pasted, because a link may also name a branch and a folder. */
export const repoUrlField = oneLine(2000, "Enter the repository's address.").superRefine((given, context) => {
  const reading = readAddress(given);
  if ("fault" in reading) context.addIssue({ code: "custom", message: reading.fault });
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

/** A normalised path inside the repository. The root is null. */
export const repositoryPathField = oneLine(500, "Enter a path.")
  .refine((given) => !given.split(/[/\\]/).includes(".."), 'Use a path inside the repository, without "..".')
  .transform(
    (given) =>
      given
        .split(/[/\\]/)
        .filter((part) => part && part !== ".")
        .join("/") || null,
  );
