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
}

/** How one git host announces pushes. */
export interface PushFormat {
  name: string;
  isSigned(delivery: Delivery, secret: string): boolean;
  /** The same for each try of one delivery. */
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

/** The JSON text, which a host may have been told to send as a form's field. */
export function payloadText({ headers, body }: Delivery): Buffer | string {
  const isForm = headers.get("content-type")?.startsWith("application/x-www-form-urlencoded");
  return (isForm ? new URLSearchParams(body.toString()).get("payload") : null) ?? body;
}

const files = z.array(z.string()).nullish();

/** The fields that GitHub, GitLab and Forgejo share. */
export const commonPush = z.object({
  ref: z.string(),
  after: z.string().nullish(),
  commits: z.array(z.object({ added: files, modified: files, removed: files })).nullish(),
});

export function changeOf(
  { ref, after, commits }: z.output<typeof commonPush>,
  listsEveryCommit: boolean,
): RefChange[] {
  const isComplete =
    listsEveryCommit &&
    commits?.length &&
    commits.every((commit) => commit.added ?? commit.modified ?? commit.removed);
  return [
    {
      branch: /^refs\/heads\/(.+)$/.exec(ref)?.[1] ?? null,
      commit: after && !/^0+$/.test(after) ? after : null,
      changedFiles: isComplete
        ? commits.flatMap(({ added, modified, removed }) =>
            [added, modified, removed].flatMap((list) => list ?? []),
          )
        : null,
    },
  ];
}
