// Trivy runs twice: once with a network but without the image, to update its databases, and once with the image but
// without a network. So an image that exploits Trivy can reach nothing, and cannot change the databases that later
// scans use.
import { failure } from "~/base/errors";
import { lostLayerMessage } from "../runtimes/docker/save";
import type { RunResult } from "../programs";
import type { Task, Tasks } from "../runtimes/tasks";
import { readReport, type Report } from "./report";

export const scanMinutes = 20;
const maxReportMiB = 64;
const commandNotFound = 127;
const cache = { storeId: "trivy", at: "cache" };

// An update rewrites the database in place, which crashes a scan that is reading it. Hence the lock.
const updating = 'exec 9>>cache/lock && flock 9 && exec trivy "$@"';
const updatingIfPresent = `[ -e cache/java-db/trivy-java.db ] || exit 0; ${updating}`;
// Trivy reads the archive many times, so it needs a file.
const scanning = 'cat >image.tar && exec 9<cache/lock && flock -s 9 && exec trivy "$@"';

const commonFlags = [
  "--cache-dir=cache",
  `--timeout=${scanMinutes}m`,
  "--no-progress",
  "--disable-telemetry",
  "--skip-version-check",
];
const scanFlags = [
  "--input=image.tar",
  "--scanners=vuln",
  "--format=json",
  "--list-all-pkgs=false",
  "--cache-backend=memory",
  "--skip-db-update",
  "--skip-java-db-update",
  "--offline-scan",
];

export interface ScanRequest {
  tasks: Tasks;
  /** The image that Trivy itself runs from. */
  image: string;
  dbRepository?: string;
  javaDbRepository?: string;
  downloadsOnHostNetwork: boolean;
  /** The image to scan, as `docker save` writes it. */
  archive: (signal: AbortSignal) => AsyncIterable<Uint8Array>;
  owner: string;
  log: (line: string) => void;
  signal: AbortSignal;
}

function runTrivy(
  request: ScanRequest,
  script: string,
  flags: string[],
  more: Partial<Task>,
): Promise<RunResult> {
  const { tasks, image, owner, log, signal } = request;
  const command: Task["command"] = ["sh", "-c", script, "sh", "image", ...commonFlags, ...flags];
  return tasks.run({ command, image, owner, onLine: log, signal, ...more });
}

async function update(request: ScanRequest, database: "db" | "java-db", script = updating): Promise<void> {
  const mirror = database === "db" ? request.dbRepository : request.javaDbRepository;
  const flags = [`--download-${database}-only`, ...(mirror ? [`--${database}-repository=${mirror}`] : [])];
  const { exitCode } = await runTrivy(request, script, flags, {
    mounts: [cache],
    network: { kind: "outside", hostname: "", addresses: [], isPrivate: request.downloadsOnHostNetwork },
  });
  if (exitCode === 0) return;
  if (exitCode === commandNotFound)
    throw failure(
      `The image ${request.image} lacks trivy or flock. The administrator should check KEELSON_TRIVY_IMAGE.`,
    );
  const setting = database === "db" ? "KEELSON_TRIVY_DB_REPOSITORY" : "KEELSON_TRIVY_JAVA_DB_REPOSITORY";
  throw failure(
    `Trivy could not update its database (exit code ${exitCode}). Deploy again; if it repeats, the administrator can name a mirror in ${setting}.`,
  );
}

async function scan(request: ScanRequest): Promise<RunResult & { json: string }> {
  const chunks: Buffer[] = [];
  let size = 0;
  const result = await runTrivy(request, scanning, scanFlags, {
    mounts: [{ ...cache, readOnly: true }],
    input: request.archive(request.signal),
    output(chunk) {
      if ((size += chunk.length) > maxReportMiB * 2 ** 20)
        throw failure(
          `Trivy's report is larger than ${maxReportMiB} MiB. Use a smaller or newer base image.`,
        );
      chunks.push(chunk);
    },
  });
  return { ...result, json: Buffer.concat(chunks).toString() };
}

/** Throws unless Trivy has examined the whole image against a current database. */
export async function scanImage(request: ScanRequest): Promise<Report> {
  await request.tasks.end(request.owner);
  await update(request, "db");
  // The database of Java archives is large, so it is downloaded and updated only once an image has needed it.
  await update(request, "java-db", updatingIfPresent);
  let result = await scan(request);
  if (result.exitCode !== 0 && result.stderr.some((line) => line.includes("--skip-java-db-update"))) {
    request.log("The image holds Java archives. Trivy fetches its index of those, and scans again.");
    await update(request, "java-db");
    result = await scan(request);
  }
  // Before version 28, the engine exports such an incomplete archive without an error.
  if (result.exitCode !== 0 && result.stderr.some((line) => line.includes("not found in tar")))
    throw failure(lostLayerMessage);
  if (result.exitCode !== 0)
    throw failure(
      `Trivy ended with exit code ${result.exitCode}. Its log says why; fix that, then deploy again.`,
    );
  return readReport(result.json);
}
