import path from "node:path";
import { isPublic, type AddressGuard } from "../outbound";
import type { Task } from "../runtimes/tasks";
import { sshFiles } from "../ssh";

/** Only these reach restic: others, such as RESTIC_PASSWORD_COMMAND, run programs or read files. */
export const storageVariables = [
  "AWS_ACCESS_KEY_ID",
  "AWS_SECRET_ACCESS_KEY",
  "AWS_SESSION_TOKEN",
  "AWS_DEFAULT_REGION",
  "RESTIC_REST_USERNAME",
  "RESTIC_REST_PASSWORD",
] as const;

export type StorageEnv = Partial<Record<(typeof storageVariables)[number], string>>;

export type Location =
  | { kind: "local"; path: string }
  | { kind: "s3" | "rest"; url: URL }
  | { kind: "sftp"; user: string; hostname: string; port: number; path: string };

/** Everything needed to open a restic repository. */
export interface RepositoryAccess {
  /** In restic's form, with no password in it. */
  repository: string;
  password: string;
  env: StorageEnv;
  caCertificate: string | null;
  ssh: { privateKey: string; hostKeys: string[] } | null;
}

const forms = "Use /a/folder, s3:https://host/bucket, rest:https://host/path or sftp:user@host:/a/folder.";
const sftpForms = [
  /^sftp:\/\/(\w[\w.-]*)@([a-z0-9][a-z0-9.-]*|\[[0-9a-f:]+\])(?::(\d{1,5}))?\/(.+)$/i,
  /^sftp:(\w[\w.-]*)@([a-z0-9][a-z0-9.-]*)():(.+)$/i,
];

function readS3(url: URL): Location | { fault: string } {
  const [bucket] = url.pathname.split("/").filter(Boolean);
  const [, named, endpoint] = /^([^.]+)\.(.+\..+)$/.exec(url.host) ?? [];
  // Storage providers show an endpoint with the bucket's name in the host, but restic wants that name in the path.
  const isBucketHost =
    named &&
    named !== "s3" &&
    (named === bucket || /^s3[.-]|^[a-z0-9]+\.digitaloceanspaces\.com$/.test(endpoint ?? ""));
  if (isBucketHost) {
    const rest = bucket === named ? url.pathname : `/${named}${url.pathname.replace(/\/$/, "")}`;
    return {
      fault: `The address begins with the bucket's name, which belongs in the path. Use s3:${url.protocol}//${endpoint}${rest}.`,
    };
  }
  return bucket ? { kind: "s3", url } : { fault: "Name the bucket too, as in s3:https://host/bucket." };
}

export function readLocation(repository: string): Location | { fault: string } {
  const local = repository.replace(/^local:/, "");
  if (local.startsWith("/")) return { kind: "local", path: path.resolve(local) };
  const [, user, hostname, port, folder] = sftpForms.map((form) => form.exec(repository)).find(Boolean) ?? [];
  if (user && hostname && folder && URL.canParse(`https://${hostname}:${port || 22}`))
    return { kind: "sftp", user, hostname: hostname.toLowerCase(), port: Number(port || 22), path: folder };
  const [, kind, rest = ""] = /^(s3|rest):(?:\/\/)?(\S+)$/.exec(repository) ?? [];
  const address = kind === "s3" && !/^https?:\/\//.test(rest) ? `https://${rest}` : rest;
  if (!kind || !/^https?:\/\/[^?#]+$/.test(address) || !URL.canParse(address)) return { fault: forms };
  return kind === "s3" ? readS3(new URL(address)) : { kind: "rest", url: new URL(address) };
}

/** The canonical address in restic's format, without a user name and password. */
export function formatLocation(location: Location): string {
  if (location.kind === "local") return location.path;
  if (location.kind === "sftp")
    return `sftp://${location.user}@${location.hostname}:${location.port}/${location.path}`;
  return `${location.kind}:${location.url.origin}${location.url.pathname.replace(/\/+$/, "")}`;
}

/** The address with the REST server's login in it, which is the only place where restic before 0.16 reads that. */
export function withLogin({ repository, env }: RepositoryAccess): string {
  if (!repository.startsWith("rest:")) return repository;
  const login = [env.RESTIC_REST_USERNAME, env.RESTIC_REST_PASSWORD]
    .map((part) => encodeURIComponent(part ?? ""))
    .join(":");
  return `${env.RESTIC_REST_USERNAME ? repository.replace("://", () => `://${login}@`) : repository}/`;
}

export type Reach = Required<Pick<Task, "env" | "files" | "mounts">> &
  Pick<Task, "network"> & { flags: string[] };

/** What a task needs to open the restic repository. The address is checked again each time. */
export async function reach(
  access: RepositoryAccess,
  location: Location,
  guard: AddressGuard,
): Promise<Reach> {
  const env = { ...access.env, RESTIC_PASSWORD: access.password, RESTIC_REPOSITORY: withLogin(access) };
  if (location.kind === "local")
    return {
      env: { ...env, RESTIC_REPOSITORY: "./repository" },
      mounts: [{ folder: location.path, at: "repository", isRepository: true }],
      files: {},
      flags: [],
    };
  const url = location.kind === "sftp" ? new URL(`https://${location.hostname}`) : location.url;
  const addresses = (await guard.resolve(url))
    .sort((one, other) => one.family - other.family)
    .map(({ address }) => address);
  const network = {
    kind: "outside",
    hostname: url.hostname,
    addresses,
    isPrivate: !addresses.every(isPublic),
  } as const;
  if (location.kind === "sftp") {
    const files = Object.entries(
      sshFiles("ssh", addresses[0] ?? "", access.ssh ?? { privateKey: "", hostKeys: [] }),
    );
    // restic exits as soon as ssh does, often before it has printed ssh's error.
    const command = `sh -c 'ssh -F ssh/config -p ${location.port} -l ${location.user} -s destination sftp || sleep 1'`;
    return {
      env,
      network,
      mounts: [],
      files: Object.fromEntries(files.map(([name, text]) => [`ssh/${name}`, text])),
      flags: ["-o", `sftp.command=${command}`],
    };
  }
  const { caCertificate } = access;
  return {
    env,
    network,
    mounts: [],
    files: caCertificate ? { "ca.pem": caCertificate } : {},
    flags: caCertificate ? ["--cacert", "ca.pem"] : [],
  };
}
