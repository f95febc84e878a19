import { failure, type UserError } from "~/base/errors";
import { hiding } from "~/base/text";
import type { RunResult } from "../programs";

// restic has exit codes for these only from 0.17 on, so its words decide.
const causes = {
  locked: [
    /already locked|unable to create lock in backend: repository is/i,
    "Another restic is using the repository. Try again when it has finished.",
  ],
  password: [
    /wrong password|no key found/i,
    "The repository's password is wrong. Enter the right one in the destination's settings.",
  ],
  full: [
    /no space left|quota ?exceeded|insufficient storage|StorageFull|file too large/i,
    "The destination or this machine's disk is full. Free some space, then try again.",
  ],
  hostKey: [
    /Host key verification failed/,
    "The server's SSH key is not the one that was pinned. If it has a new one, enter that in the destination's settings.",
  ],
  certificate: [
    /x509|tls:|HTTP response to HTTPS/i,
    "The server's certificate was not accepted. Check the address, or give the destination its CA certificate.",
  ],
  denied: [
    /access ?denied|permission denied|forbidden|unauthorized|\b40[13]\b|SignatureDoesNotMatch|signature we calculated|Access Key Id|read-only file system/i,
    "Access was refused. Check the destination's credentials, and that they may read, write and delete.",
  ],
  unreachable: [
    /connection (refused|reset|closed|timed out|lost)|no such host|i\/o timeout|unreachable|no route to host|unable to start the sftp|ssh command exited|\b50[234]\b/i,
    "The destination could not be reached. Check its address and that it is up, then try again.",
  ],
  bucketName: [
    /specified bucket is not valid|InvalidBucketName|Bucket name (cannot|contains)/i,
    "The bucket's name is not valid. Use 3 to 63 lower-case letters, digits, dots and hyphens.",
  ],
  absent: [
    /unable to open config file|bucket does not exist|NoSuchBucket|repository does not exist|Is there a repository at/i,
    "There is no repository at the destination. If it was moved or its disk is not mounted, mend that first.",
  ],
  damaged: [
    /ciphertext verification failed|hash does not match|wrong data|invalid data|repository contains errors|not found in (index|repository)|does not exist|no such file|damaged|unexpected EOF|unexpected content|decrypting/i,
    "The repository is damaged. Use a copy from another destination, and run a check on this one.",
  ],
} as const satisfies Record<string, [RegExp, string]>;

export type Trouble = keyof typeof causes;

/** restic's complaints, which newer versions wrap in JSON. */
export function complaintsOf({ stderr }: Pick<RunResult, "stderr">): string[] {
  return stderr
    .map((line) => {
      if (!line.startsWith("{")) return line.trim();
      try {
        const { message, error, item } = JSON.parse(line) as {
          message?: string;
          error?: { message?: string };
          item?: string;
        };
        return [item, message ?? error?.message].filter(Boolean).join(": ");
      } catch {
        return line;
      }
    })
    .filter(Boolean);
}

export function troubleOf(result: RunResult): Trouble | undefined {
  // Addresses and ids could contain any of the words and numbers looked for.
  const said = complaintsOf(result)
    .join("\n")
    .replace(/(https?|sftp):\/\/\S+|\b[0-9a-f]{8,}\b/g, "");
  return (Object.keys(causes) as Trouble[]).find((name) => causes[name][0].test(said));
}

export function explainRestic(result: RunResult, secrets: string[], general?: string): UserError {
  const trouble = troubleOf(result);
  const cause =
    general ??
    (trouble
      ? causes[trouble][1]
      : `restic ${result.exitCode === null || result.exitCode > 128 ? "was killed" : "failed"}. Try again.`);
  const hide = hiding(
    secrets.filter((secret) => secret.length >= 6),
    "[hidden]",
  );
  const lines = [...new Set(complaintsOf(result).map(hide))];
  const said = (lines.length > 6 ? [...lines.slice(0, 3), ...lines.slice(-3)] : lines)
    .map((line) => line.slice(0, 400))
    .join("\n");
  return failure(cause + (said && `\n\nLast lines:\n${said}`));
}
