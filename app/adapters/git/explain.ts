import { failure, type UserError } from "~/base/errors";

const refused = /could not read Username|Authentication failed|returned error: 40[13]|Permission denied \(/i;
const missing =
  /not found|does not appear to be a git repository|is this a git repository|returned error: 404/i;
const unreachable =
  /Could not resolve|Failed to connect|Connection (re(fused|set)|closed)|timed out|too slow|Empty reply|error: 5\d\d/i;

const causes: [RegExp, string][] = [
  [
    /No space left on device|unable to write file|quota exceeded/i,
    "The disk is full. Free some space on Keelson's machine, then deploy again.",
  ],
  [
    /ssh: (command )?not found/,
    "The program ssh is not installed on Keelson's machine. Install it and deploy again.",
  ],
  [
    /Host key verification failed/,
    "The git host's SSH key is not the one that was pinned. If the host has announced a new key, pin it on the Git page.",
  ],
  [
    refused,
    "The repository is private, or does not exist. Check the address, or give Keelson access on the Git page.",
  ],
  [missing, "There is no git repository at that address. Check the address in the app's settings."],
  [/returned error: 30\d/, "The repository has moved. Enter its new address in the app's settings."],
  [/returned error: 429/, "The git host is limiting requests. Wait a few minutes, then deploy again."],
  [
    /certificate|SSL|TLS/,
    "The git host's certificate was not accepted. Check the address and the certificate.",
  ],
  [
    unreachable,
    "The git host could not be reached. Check the address and that the host is up, then deploy again.",
  ],
];

// Removes the quoted parts. They are the user's address, which could contain any of the words that are searched for.
function withoutAddresses(stderr: string[]): string {
  return stderr.join("\n").replace(/'[^'\s]*'/g, "");
}

/** Hosts hide a private repository by saying that it is missing. */
export function isRefusal(stderr: string[]): boolean {
  return [refused, missing].some((pattern) => pattern.test(withoutAddresses(stderr)));
}

/** `advice` replaces the general message for denied access, because the caller knows which credential was used. */
export function explainGitFailure(stderr: string[], advice?: string): UserError {
  const said =
    stderr.find((line) => /^(fatal|error):|^ssh:|denied|verification/i.test(line)) ??
    stderr.at(-1) ??
    "nothing";
  const [pattern, cause] = causes.find(([pattern]) => pattern.test(withoutAddresses(stderr))) ?? [];
  const general = cause ?? "The repository could not be fetched. Check its address, then deploy again.";
  return failure(
    `${advice && (pattern === refused || pattern === missing) ? advice : general}\ngit said: ${said}`,
  );
}
