import { createHmac } from "node:crypto";
import * as z from "zod";
import { secretsMatch } from "~/base/crypto";

export interface Delivery {
  headers: Headers;
  body: Buffer;
}

/** What a push did to one ref. */
export interface RefChange {
  /** Null for a tag. */
  branch: string | null;
  /** Null when the ref was deleted. */
  commit: string | null;
  /** Null when the host's list is missing or cut short. */
  changedFiles: string[] | null;
  /**
   * The branch's previous commit, set for a host that does not say whether the push was forced. The payload does not
   * list the files of commits that a force push removed, so only git can tell whether anything else has changed since
   * this commit.
   */
  uncertainSince?: string;
}

/** The format of one git host's push webhooks. */
export interface PushFormat {
  name: string;
  isSigned(delivery: Delivery, secret: string): boolean;
  /** Stays the same when the host retries a delivery. */
  deliveryId(headers: Headers): string | null;
  eventName(headers: Headers): string | null;
  pushEvents: string[];
  payload: z.ZodType<RefChange[]>;
}

export function hmacMatches(
  given: string | null,
  prefix: string,
  secret: string,
  content: Buffer | string,
): boolean {
  return secretsMatch(given ?? "", prefix + createHmac("sha256", secret).update(content).digest("hex"));
}

/** The JSON text of the payload. A host can be configured to send it in a form field. */
export function payloadText({ headers, body }: Delivery): Buffer | string {
  const isForm = headers.get("content-type")?.startsWith("application/x-www-form-urlencoded");
  return (isForm ? new URLSearchParams(body.toString()).get("payload") : null) ?? body;
}

const files = z.array(z.string()).nullish();

/** The fields that GitHub, GitLab and Forgejo share. */
export const commonPush = z.object({
  ref: z.string(),
  before: z
    .string()
    .regex(/^[0-9a-f]{40,64}$/)
    .nullish()
    .catch(null),
  after: z.string().nullish(),
  commits: z.array(z.object({ added: files, modified: files, removed: files })).nullish(),
});

/** An id of all zeros means that the ref does not exist. */
function commitId(text: string | null | undefined): string | null {
  return text && !/^0+$/.test(text) ? text : null;
}

export function changeOf(
  { ref, before, after, commits }: z.output<typeof commonPush>,
  listsEveryCommit: boolean,
  { mayBeForced = true } = {},
): RefChange[] {
  const isComplete =
    listsEveryCommit &&
    commits?.length &&
    commits.every((commit) => commit.added ?? commit.modified ?? commit.removed);
  return [
    {
      branch: /^refs\/heads\/(.+)$/.exec(ref)?.[1] ?? null,
      commit: commitId(after),
      uncertainSince: (mayBeForced && commitId(before)) || undefined,
      changedFiles: isComplete
        ? commits.flatMap(({ added, modified, removed }) =>
            [added, modified, removed].flatMap((list) => list ?? []),
          )
        : null,
    },
  ];
}
