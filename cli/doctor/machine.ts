import { constants, existsSync } from "node:fs";
import { access, statfs } from "node:fs/promises";
import path from "node:path";
import Docker from "dockerode";
import { runProgram } from "~/adapters/programs";
import { apiVersions, isOlder } from "~/adapters/runtimes/docker/api-version";
import { runsFromSnap, snapTrouble } from "~/adapters/runtimes/docker/snap";
import { codeOf, messageOf } from "~/base/errors";
import type { Config } from "~/base/settings/config";
import { gibibyte } from "~/base/text";
import { second } from "~/base/time";
import { failed, ok, warning, type Finding } from "./finding";

/** Two-factor codes change every 30 seconds, and workers are taken for dead after 20. */
const maxSkewMs = 5 * second;

/** The first line that a program prints, or undefined if it is missing or fails. */
async function firstLine(program: string, ...args: string[]): Promise<string | undefined> {
  const options = { env: { PATH: process.env.PATH }, timeoutMs: 10 * second };
  const result = await runProgram(program, args, options).catch(() => undefined);
  return result?.exitCode === 0 ? result.stdout[0] : undefined;
}

const engine = (): Docker => new Docker({ timeout: 5 * second });

export async function checkEngine(runtime: string | undefined): Promise<Finding> {
  const unisolated = "Apps run as plain processes, with no isolation.";
  if (runtime === "process") return warning(unisolated, "Install Docker, and set KEELSON_RUNTIME=docker.");
  try {
    const { Version, ApiVersion, MinAPIVersion } = await engine().version();
    if (isOlder(ApiVersion, apiVersions.oldest))
      return failed(`Docker ${Version} is too old.`, "Upgrade it to 20.10 or later.");
    if (await runsFromSnap()) return failed(snapTrouble.message, snapTrouble.fix);
    return isOlder(apiVersions.newest, MinAPIVersion ?? "0")
      ? warning(
          `Docker ${Version} has dropped every version of its API that Keelson is tested with.`,
          "Upgrade Keelson.",
        )
      : ok(`Docker ${Version} answers.`);
  } catch (error) {
    if (codeOf(error) === "EACCES")
      return failed(
        "This user may not use the Docker socket.",
        "Add it to the docker group, and log in again.",
      );
    const message = `No Docker engine answers (${codeOf(error) ?? messageOf(error)}).`;
    const fix = "Install or start it (apt-get install docker.io), or correct DOCKER_HOST.";
    return runtime ? failed(message, fix) : warning(`${message} ${unisolated}`, fix);
  }
}

export async function checkGit(): Promise<Finding> {
  const version = await firstLine("git", "--version");
  return version ? ok(`${version}.`) : failed("git is missing.", "Install it: apt-get install git");
}

export async function checkRestic(
  { KEELSON_RESTIC_IMAGE: image }: Config,
  runtime?: string,
): Promise<Finding> {
  const version = /^restic (\d+)\.(\d+)\S*/.exec((await firstLine("restic", "version")) ?? "");
  if (version && Number(version[1]) === 0 && Number(version[2]) < 14)
    return failed(`${version[0]} is too old.`, "Upgrade it to 0.14 or later.");
  if (version) return ok(`${version[0]}.`);
  const install = "Install it: apt-get install restic";
  const hasImage =
    runtime !== "process" &&
    (await engine()
      .getImage(image)
      .inspect()
      .catch(() => undefined));
  return hasImage
    ? warning(
        `restic is missing, so Keelson's own backup cannot be made. Apps' backups use ${image}.`,
        install,
      )
    : failed("restic is missing, and backups need it.", install);
}

export async function checkDisk({ KEELSON_DATA_DIR: dataFolder }: Config): Promise<Finding> {
  let folder = dataFolder;
  while (!existsSync(folder)) folder = path.dirname(folder);
  try {
    await access(folder, constants.W_OK);
  } catch {
    return failed(
      `This user cannot write to ${folder}.`,
      "Change its owner, or set another KEELSON_DATA_DIR.",
    );
  }
  const { bavail, bsize, files, ffree } = await statfs(folder);
  const free = (bavail * bsize) / gibibyte;
  const message = `${free.toFixed(1)} GiB free for ${dataFolder}.`;
  const fix = "Free some space or enlarge the disk; docker system df shows what the engine takes.";
  if (files > 0 && ffree < 1000) return failed(`The disk of ${dataFolder} has run out of inodes.`, fix);
  return free < 1 ? failed(message, fix) : free < 5 ? warning(message, fix) : ok(message);
}

export async function checkClock(skewMs = 0): Promise<Finding> {
  const fix = "Turn on time synchronisation: timedatectl set-ntp true";
  if (Math.abs(skewMs) > maxSkewMs)
    return failed(
      `This clock and Postgres's differ by ${Math.round(Math.abs(skewMs) / second)} seconds.`,
      `${fix} (on both machines)`,
    );
  const now = `It is ${new Date().toISOString().slice(0, 19).replace("T", " ")} UTC`;
  const synchronised = await firstLine("timedatectl", "show", "--property=NTPSynchronized", "--value");
  if (synchronised === "no") return warning(`${now}, by a clock that is not synchronised.`, fix);
  return ok(
    synchronised ? `${now}, synchronised.` : `${now}. Whether that is synchronised cannot be seen from here.`,
  );
}
