import { failure, type UserError } from "~/base/errors";

const causes: [RegExp, string][] = [
  [
    /No space left on device|unable to write file|quota exceeded/i,
    "The disk is full. Free some space on Keelson's machine, then deploy again.",
  ],
  [
    /could not read Username|Authentication failed|returned error: 40[13]/i,
    "The repository is private, or does not exist. Check the address, and that it can be cloned without signing in.",
  ],
  [
    /not found|does not appear to be a git repository|is this a git repository|returned error: 404/i,
    "There is no git repository at that address. Check the address in the app's settings.",
  ],
  [
    /certificate|SSL|TLS/,
    "The git host's certificate was not accepted. Check the address and the certificate.",
  ],
  [
    /Could not resolve|Failed to connect|Connection re(fused|set)|timed out|too slow|Empty reply|error: (5\d\d|429)/i,
    "The git host could not be reached. Check the address and that the host is up, then deploy again.",
  ],
];

export function explainGitFailure(stderr: string[]): UserError {
  const said = stderr.find((line) => /^(fatal|error):/.test(line)) ?? stderr.at(-1) ?? "nothing";
  // Quoted parts are the user's address, which could contain any of the words looked for.
  const output = stderr.join("\n").replace(/'[^'\s]*'/g, "");
  const cause = causes.find(([pattern]) => pattern.test(output))?.[1];
  return failure(
    `${cause ?? "The repository could not be fetched. Check its address, then deploy again."}\ngit said: ${said}`,
  );
}
