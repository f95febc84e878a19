import * as z from "zod";
import { secretsMatch } from "~/base/crypto";
import { changeOf, commonPush, hmacMatches, payloadText, type PushFormat } from "./push";

const githubCommitCap = 2048;

const github: PushFormat = {
  name: "GitHub",
  isSigned: ({ headers, body }, secret) =>
    hmacMatches(headers.get("x-hub-signature-256"), "sha256=", secret, body),
  deliveryId: (headers) => headers.get("x-github-delivery"),
  eventName: (headers) => headers.get("x-github-event"),
  pushEvents: ["push"],
  // A force push also removes commits, and the payload does not list their files.
  payload: commonPush
    .extend({ forced: z.boolean().optional() })
    .transform((push) =>
      changeOf(push, !push.forced && (push.commits?.length ?? 0) < githubCommitCap, { mayBeForced: false }),
    ),
};

const gitlab: PushFormat = {
  name: "GitLab",
  isSigned: ({ headers }, secret) => secretsMatch(headers.get("x-gitlab-token") ?? "", secret),
  // Not `X-Gitlab-Event-UUID`, which distinct events can share.
  deliveryId: (headers) => headers.get("webhook-id") ?? headers.get("idempotency-key"),
  eventName: (headers) => headers.get("x-gitlab-event"),
  pushEvents: ["Push Hook", "Tag Push Hook"],
  payload: commonPush
    .extend({ total_commits_count: z.number().optional() })
    .transform((push) => changeOf(push, push.total_commits_count === push.commits?.length)),
};

const bitbucketRef = z
  .object({ type: z.string(), name: z.string(), target: z.object({ hash: z.string() }).nullish() })
  .nullish();

const bitbucket: PushFormat = {
  name: "Bitbucket",
  isSigned: ({ headers, body }, secret) =>
    hmacMatches(headers.get("x-hub-signature"), "sha256=", secret, body),
  deliveryId: (headers) => headers.get("x-request-uuid"),
  eventName: (headers) => headers.get("x-event-key"),
  pushEvents: ["repo:push"],
  payload: z
    .object({ push: z.object({ changes: z.array(z.object({ new: bitbucketRef, old: bitbucketRef })) }) })
    .transform(({ push }) =>
      push.changes.map((change) => {
        const ref = change.new ?? change.old;
        return {
          branch: ref?.type === "branch" ? ref.name : null,
          commit: change.new?.target?.hash ?? null,
          changedFiles: null,
        };
      }),
    ),
};

/** Forgejo's header, or the one that Gitea sends. */
function forgejoHeader(headers: Headers, name: string): string | null {
  return headers.get(`x-forgejo-${name}`) ?? headers.get(`x-gitea-${name}`);
}

const codeberg: PushFormat = {
  name: "Codeberg, Forgejo or Gitea",
  // For a form-encoded delivery, the signature covers the field's value and not the whole body.
  isSigned: (delivery, secret) =>
    hmacMatches(forgejoHeader(delivery.headers, "signature"), "", secret, payloadText(delivery)),
  deliveryId: (headers) => forgejoHeader(headers, "delivery"),
  eventName: (headers) => forgejoHeader(headers, "event"),
  pushEvents: ["push"],
  payload: commonPush
    .extend({ total_commits: z.number().optional() })
    .transform((push) => changeOf(push, push.total_commits === push.commits?.length)),
};

export const pushFormats: ReadonlyMap<string, PushFormat> = new Map(
  Object.entries({ github, gitlab, bitbucket, codeberg }),
);
