import path from "node:path";
import { failure, type UserError } from "~/base/errors";
import type { AddressGuard } from "../outbound";
import type { RunResult } from "../programs";
import { checkedAddress, withSshConfig } from "../ssh";
import { readSshAddress } from "./address";
import { basicAuthorization, type Route, type Routes } from "./route";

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
function isRefusal(stderr: string[]): boolean {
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

export interface GitContext {
  guard: AddressGuard;
  routes: Routes;
  signal: AbortSignal;
}

export type RunGit = (
  args: string[],
  options?: { env?: Record<string, string>; onLine?: (line: string) => void; signal?: AbortSignal },
) => Promise<RunResult>;

const isRedirect = ({ stderr }: RunResult): boolean =>
  stderr.some((line) => /returned error: 30\d/.test(line));

/** A remote repository. Its secrets reach git through the environment or a private file, never as an argument. */
export class Remote {
  private constructor(
    public route: Route,
    private readonly folder: string,
    private readonly git: RunGit,
    private readonly context: GitContext,
  ) {}

  static async at(address: string, folder: string, git: RunGit, context: GitContext): Promise<Remote> {
    return new Remote(
      path.isAbsolute(address) ? { address } : await context.routes(address),
      folder,
      git,
      context,
    );
  }

  async run(command: string[], refs: string[], onLine?: (line: string) => void): Promise<RunResult> {
    const attempt = (): Promise<RunResult> =>
      this.runOnce([...command, "--", this.route.address, ...refs], onLine);
    let result = await attempt();
    if (isRedirect(result)) {
      this.route = await this.context.routes(await this.movedTo());
      result = await attempt();
    }
    if (result.exitCode !== 0 && isRefusal(result.stderr) && this.route.reconsider) {
      const refused = this.route.login?.password;
      this.route = await this.route.reconsider();
      if (this.route.login?.password !== refused) result = await attempt();
    }
    return result;
  }

  explain({ stderr }: RunResult): UserError {
    return explainGitFailure(stderr, this.route.advice);
  }

  /** Runs `work` with ssh set up for this remote, if it is an SSH one. */
  async overSsh<T>(work: (configFile: string) => Promise<T>): Promise<T | undefined> {
    const server = readSshAddress(this.route.address);
    if (!server || !this.route.ssh) return undefined;
    const address = await checkedAddress(this.context.guard, server);
    return withSshConfig(path.join(this.folder, "ssh"), address, this.route.ssh, work);
  }

  /** Git may not follow a redirect itself, since it would skip the address check. */
  private async movedTo(): Promise<string> {
    const { address } = this.route;
    const advertisement = new URL(`${address.replace(/\/$/, "")}/info/refs?service=git-upload-pack`);
    const { origin, pathname } = await this.context.guard.followRedirects(advertisement, this.context.signal);
    const moved = origin + pathname.replace(/\/info\/refs$/, "");
    // GitLab redirects a private repository to its `.git` address, but only for requests that are signed in.
    return moved === address && !address.endsWith(".git") ? `${address}.git` : moved;
  }

  private async runOnce(args: string[], onLine?: (line: string) => void): Promise<RunResult> {
    const { address, login } = this.route;
    if (path.isAbsolute(address)) return this.git(["-c", "protocol.file.allow=always", ...args], { onLine });
    const result = await this.overSsh((file) =>
      this.git(["-c", "protocol.ssh.allow=always", ...args], {
        onLine,
        env: { GIT_SSH_COMMAND: 'ssh -F "$SSH_CONFIG"', GIT_SSH_VARIANT: "ssh", SSH_CONFIG: file },
      }),
    );
    if (result) return result;

    const url = new URL(address);
    const checked = await this.context.guard.resolve(url);
    const addresses = checked.map(({ address, family }) => (family === 6 ? `[${address}]` : address));
    const port = url.port || (url.protocol === "https:" ? "443" : "80");
    const options = ["-c", `protocol.${url.protocol.slice(0, -1)}.allow=always`];
    if (!url.hostname.startsWith("["))
      options.push("-c", `http.curloptResolve=${url.hostname}:${port}:${addresses.join(",")}`);
    const env = login && {
      GIT_CONFIG_COUNT: "1",
      GIT_CONFIG_KEY_0: "http.extraHeader",
      GIT_CONFIG_VALUE_0: `Authorization: ${basicAuthorization(login)}`,
    };
    return this.git([...options, ...args], { env, onLine });
  }
}
