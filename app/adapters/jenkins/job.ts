import * as z from "zod";
import { failure } from "~/base/errors";
import type { AddressGuard } from "../outbound";
import { Connection, type JenkinsServer } from "./connection";

/** The names have a prefix because parameters become environment variables, and Jenkins already sets WORKSPACE. */
export const parameterNames = {
  repository: "KEELSON_REPOSITORY",
  branch: "KEELSON_BRANCH",
  commit: "KEELSON_COMMIT",
  app: "KEELSON_APP",
  port: "KEELSON_PORT",
  workspace: "KEELSON_WORKSPACE",
  image: "KEELSON_IMAGE",
  folder: "KEELSON_ROOT_DIR",
  dockerfile: "KEELSON_DOCKERFILE",
} as const;

export type BuildParameters = Record<keyof typeof parameterNames, string>;

/** Jenkins drops undeclared parameters. Without these, a job would build the wrong commit or push elsewhere. */
const neededParameters: string[] = [parameterNames.commit, parameterNames.image];

// Jenkins expands $NAME in a value, and many jobs paste values into a shell.
const risky = /^-|[$`"'\\;&|<>()]/;

function formOf(parameters: BuildParameters): Record<string, string> {
  const entries = Object.entries(parameters) as [keyof BuildParameters, string][];
  for (const [name, value] of entries) {
    const [character] = risky.exec(value) ?? [];
    if (character)
      throw failure(
        `The ${name} "${value}" has a ${character}, which a Jenkins job could take for a command. Rename it, or let Keelson build the app.`,
      );
  }
  return Object.fromEntries(entries.map(([name, value]) => [parameterNames[name], value]));
}

/** Identifies one requested build. Its image name is unique, whereas Jenkins may reuse a number after a crash. */
export interface RunRef {
  image: string;
  queueId: number | null;
  buildNumber: number | null;
}

export type RunState =
  | { is: "queued"; queueId: number; why: string | null }
  | { is: "building"; buildNumber: number }
  | { is: "ended"; buildNumber: number; result: string }
  | { is: "cancelled" | "gone" };

export interface LogPage {
  /** An offset in Jenkins's own copy of the log, which holds more bytes than it sends. */
  next: number;
  hasMore: boolean;
}

const parameterTree = "actions[parameters[name,value]]";
const parameter = z.object({ name: z.string(), value: z.unknown().optional() });
const actions = z.array(z.object({ parameters: z.array(parameter).optional() }).nullable()).default([]);

const itemTree = `id,why,cancelled,executable[number],${parameterTree}`;
const itemSchema = z.object({
  id: z.number(),
  why: z.string().nullish(),
  cancelled: z.boolean().nullish(),
  executable: z.object({ number: z.number() }).nullish(),
  actions,
});

const buildTree = `number,queueId,building,result,${parameterTree}`;
const buildSchema = z.object({
  number: z.number(),
  queueId: z.number().optional(),
  building: z.boolean(),
  result: z.string().nullish(),
  actions,
});

const jobSchema = z.object({
  buildable: z.boolean().optional(),
  property: z.array(z.object({ parameterDefinitions: z.array(parameter).optional() })).default([]),
});

/** Matches a run by its image parameter. The number is used only if Jenkins hides the parameters. */
function belongsTo(
  run: RunRef,
  thing: { actions: z.output<typeof actions> },
  hasItsNumber: boolean,
): boolean {
  const given = thing.actions.flatMap((action) => action?.parameters ?? []);
  const image = given.find(({ name }) => name === parameterNames.image)?.value;
  return image === undefined ? hasItsNumber && given.length === 0 : image === run.image;
}

function stateOf({ number: buildNumber, building, result }: z.output<typeof buildSchema>): RunState {
  // Jenkins can set a result while the build is still running, and that result can still get worse.
  return building || !result ? { is: "building", buildNumber } : { is: "ended", buildNumber, result };
}

export class JenkinsJob {
  private readonly connection: Connection;
  private readonly path: string;

  /** `name` includes the job's folders, as in team/images/build. */
  constructor(
    private readonly server: JenkinsServer,
    readonly name: string,
    guard: AddressGuard,
    signal: AbortSignal,
  ) {
    this.connection = new Connection(server, guard, signal);
    this.path = name
      .split("/")
      .map((part) => `/job/${encodeURIComponent(part)}`)
      .join("");
  }

  urlOf(buildNumber: number): string {
    return `${this.server.url}${this.path}/${buildNumber}/`;
  }

  /** Throws unless the job can take a build. Returns the optional parameters that it does not declare. */
  async check(): Promise<string[]> {
    const job = await this.connection.json(
      this.path,
      "buildable,property[parameterDefinitions[name]]",
      jobSchema,
    );
    if (!job) throw this.missing();
    if (job.buildable === undefined)
      throw failure(`${this.name} is a folder in Jenkins. Name a job in it, such as ${this.name}/build.`);
    if (!job.buildable) throw this.disabled();
    const declared = job.property.flatMap((one) => one.parameterDefinitions ?? []).map(({ name }) => name);
    const absent = Object.values(parameterNames).filter((name) => !declared.includes(name));
    const needed = absent.filter((name) => neededParameters.includes(name));
    if (needed.length === 0) return absent;
    throw failure(
      `The Jenkins job ${this.name} does not declare ${needed.join(" and ")}. Add the parameters of the sample ` +
        "Jenkinsfile, and run the job once, since that is when Jenkins reads them.",
    );
  }

  /** Returns the id of its item in the queue. */
  async start(parameters: BuildParameters): Promise<number> {
    const { status, headers } = await this.connection.post(
      `${this.path}/buildWithParameters?delay=0`,
      formOf(parameters),
    );
    const location = headers.get("location") ?? "";
    const [, queueId] = /\/queue\/item\/(\d+)\/?$/.exec(location) ?? [];
    // A 303 points to an identical request that is already queued.
    if (queueId && [201, 303].includes(status)) return Number(queueId);
    if (status === 404) throw this.missing();
    if (status === 409) throw this.disabled();
    if (status < 400) throw failure(`Jenkins did not queue the job ${this.name}. See its own log for why.`);
    throw this.connection.unexpected(status, `build the job ${this.name}`);
  }

  /** Finds a run from whichever of its identifiers are known. */
  async locate(run: RunRef): Promise<RunState> {
    if (run.buildNumber !== null) {
      const build = await this.connection.json(`${this.path}/${run.buildNumber}`, buildTree, buildSchema);
      return build && belongsTo(run, build, true) ? stateOf(build) : { is: "gone" };
    }
    const item = await this.findItem(run);
    if (item?.cancelled) return { is: "cancelled" };
    if (item?.executable) return { is: "building", buildNumber: item.executable.number };
    if (item) return { is: "queued", queueId: item.id, why: item.why ?? null };
    // Jenkins forgets an item five minutes after it has left the queue.
    const listed = z.object({ builds: z.array(buildSchema) });
    const job = await this.connection.json(this.path, `builds[${buildTree}]`, listed);
    const build = job?.builds.find((one) => belongsTo(run, one, one.queueId === run.queueId));
    return build ? stateOf(build) : { is: "gone" };
  }

  /** Undefined if the build is not there. */
  readLog(buildNumber: number, start: number, take: (chunk: Buffer) => void): Promise<LogPage | undefined> {
    const path = `${this.path}/${buildNumber}/logText/progressiveText?start=${start}`;
    return this.connection.get(path, async ({ headers, body }) => {
      const size = headers.get("x-text-size") ?? "";
      if (!/^\d{1,15}$/.test(size))
        throw failure("Jenkins sent its log with no X-Text-Size header. Check any proxy in front of it.");
      for await (const chunk of body ?? []) take(Buffer.from(chunk));
      return { next: Number(size), hasMore: headers.get("x-more-data") === "true" };
    });
  }

  /** The build may have started in the meantime, so the caller must check again. */
  async cancelQueued(queueId: number): Promise<void> {
    await this.interrupt(`/queue/cancelItem?id=${queueId}`);
  }

  /** `term` and `kill` are for a pipeline that ignores `stop`. */
  async stop(buildNumber: number, how: "stop" | "term" | "kill"): Promise<void> {
    await this.interrupt(`${this.path}/${buildNumber}/${how}`);
  }

  private async interrupt(path: string): Promise<void> {
    const { status } = await this.connection.post(path);
    if (status >= 400 && status !== 404)
      throw this.connection.unexpected(status, `cancel the job ${this.name}`);
  }

  private async findItem(run: RunRef): Promise<z.output<typeof itemSchema> | undefined> {
    if (run.queueId !== null) {
      const item = await this.connection.json(`/queue/item/${run.queueId}`, itemTree, itemSchema);
      if (item && belongsTo(run, item, true)) return item;
    }
    const queue = await this.connection.json(
      "/queue",
      `items[${itemTree}]`,
      z.object({ items: z.array(itemSchema) }),
    );
    return queue?.items.find((item) => belongsTo(run, item, false));
  }

  private missing(): Error {
    return failure(
      `Jenkins has no job ${this.name} that ${this.server.username} may see. Check the address, and the job's name with its folders.`,
    );
  }

  private disabled(): Error {
    return failure(`The Jenkins job ${this.name} is disabled. Enable it in Jenkins.`);
  }
}
