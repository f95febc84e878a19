import type { ChildProcess } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, open, readFile, rename, rm, writeFile } from "node:fs/promises";
import path from "node:path";
import { randomToken } from "~/base/crypto";
import { failure } from "~/base/errors";
import { canBind, freePort } from "~/base/network/ports";
import type { DataFolder } from "~/base/system/data-folder";
import { ifPresent, readJson, removeFolder, writeAtomically } from "~/base/system/files";
import { endProcess, identify, type ProcessIdentity } from "~/base/system/processes";
import { minute, second, sleep } from "~/base/time";
import { runProgram, startProgram } from "../programs";
import type { EmbeddedAccess } from "./access";
import { chooseLauncher, type Launcher } from "./launcher";

// Sized for a control database. Durability settings stay at their safe defaults.
const serverSettings = {
  listen_addresses: "127.0.0.1",
  unix_socket_directories: "",
  shared_buffers: "16MB",
  max_connections: "60",
  max_wal_size: "256MB",
  max_logical_replication_workers: "0",
  jit: "off",
  log_checkpoints: "off",
  log_min_error_statement: "panic",
};

/** The Postgres that Keelson runs in its data folder: on loopback only, behind a generated password. */
export class EmbeddedPostgres {
  private constructor(
    private readonly folder: DataFolder,
    private readonly launcher: Launcher,
  ) {}

  static async in(folder: DataFolder): Promise<EmbeddedPostgres> {
    return new EmbeddedPostgres(folder, await chooseLauncher(folder.root));
  }

  get exists(): boolean {
    return existsSync(path.join(this.folder.postgres, "PG_VERSION"));
  }

  private get identityFile(): string {
    return path.join(this.folder.run, "postgres.json");
  }

  /** Resolves once the server accepts connections. The caller holds the data folder's database lock. */
  async start(): Promise<ChildProcess> {
    await this.stop();
    if (!this.exists) await this.initialise();
    await this.launcher.handOver(this.folder.postgres);
    const port = await this.choosePort();
    const logFile = path.join(this.folder.root, "postgres.log");
    await ifPresent(rename(logFile, `${logFile}.1`));
    const log = await open(logFile, "a", 0o600);
    const settings = Object.entries({ ...serverSettings, port }).flatMap(([name, value]) => [
      "-c",
      `${name}=${value}`,
    ]);
    const child = await startProgram(
      ...this.launcher.command("postgres", ["-D", this.folder.postgres, ...settings]),
      {
        ...this.launcher.user,
        cwd: "/",
        env: { PATH: process.env.PATH, LC_ALL: "C" },
        stdio: ["ignore", log.fd, log.fd],
      },
    ).finally(() => log.close());
    await writeAtomically(this.identityFile, JSON.stringify(identify(child.pid)));

    const pidFile = path.join(this.folder.postgres, "postmaster.pid");
    while (child.exitCode === null && child.signalCode === null) {
      const lines = (await ifPresent(readFile(pidFile, "utf8")))?.split("\n");
      if (lines?.[0] === String(child.pid) && lines[7]?.trim() === "ready") return child;
      await sleep(20);
    }
    const said = (await readFile(logFile, "utf8")).trim().split("\n").slice(-4).join("\n");
    throw failure(`The embedded Postgres did not start. Its log, ${logFile}, ends:\n${said}`);
  }

  /** Also ends a server left behind by a Keelson that was killed. */
  async stop(): Promise<void> {
    const running = await readJson<ProcessIdentity>(this.identityFile);
    if (running) await endProcess(running, { signal: "SIGINT", graceMs: 30 * second });
  }

  // Works in a temporary folder, so that an interrupted first start leaves no half-made cluster.
  private async initialise(): Promise<void> {
    const draft = `${this.folder.postgres}.new`;
    const passwordFile = `${draft}.password`;
    const access: EmbeddedAccess = { port: await freePort(), password: randomToken() };
    await writeAtomically(this.folder.postgresAccess, JSON.stringify(access));
    await removeFolder(draft);
    await mkdir(draft, { mode: 0o700 });
    await writeFile(passwordFile, access.password, { mode: 0o600 });
    try {
      await this.launcher.handOver(draft);
      await this.launcher.handOver(passwordFile);
      const args = [
        "-D",
        draft,
        "-U",
        "keelson",
        `--pwfile=${passwordFile}`,
        "--auth=scram-sha-256",
        "--data-checksums",
      ];
      const locale = [
        "--encoding=UTF8",
        "--locale=C",
        "--locale-provider=builtin",
        "--builtin-locale=C.UTF-8",
      ];
      const result = await runProgram(...this.launcher.command("initdb", [...args, ...locale]), {
        ...this.launcher.user,
        cwd: "/",
        env: { PATH: process.env.PATH, LC_ALL: "C" },
        timeoutMs: 5 * minute,
      });
      if (result.exitCode !== 0) {
        throw failure(
          `The embedded Postgres could not be created. Fix this, or set DATABASE_URL:\n${result.stderr.join("\n")}`,
        );
      }
    } finally {
      await rm(passwordFile, { force: true });
    }
    await rename(draft, this.folder.postgres);
  }

  private async choosePort(): Promise<number> {
    const access = await readJson<EmbeddedAccess>(this.folder.postgresAccess);
    if (!access) {
      throw failure(
        `${this.folder.postgresAccess} is missing. It holds the database's password: put it back from a backup.`,
      );
    }
    if (await canBind("127.0.0.1", access.port)) return access.port;
    const port = await freePort();
    await writeAtomically(this.folder.postgresAccess, JSON.stringify({ ...access, port }));
    return port;
  }
}
