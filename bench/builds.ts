import { appendFileSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { formatBytes, stripEscapes } from "~/base/text";
import { buildStandIn } from "../test/slow/stand-ins";
import { later, scratchFolder } from "../test/support/cleanup";
import { Installation } from "../test/support/installation";
import { Repository, writeFiles } from "../test/support/repository";
import { buildProjects, imageSettings, type BuildProject } from "./build-projects";
import { timed } from "./deploy";
import { dockerClient, median, run, type Figure } from "./figures";

const rounds = 5;
const limitMs = 900_000;
const network = ["--network", process.env.KEELSON_BUILD_NETWORK ?? "default"];

/** The bytes that the machine's real interfaces receive during the work. Nothing else may be downloading. */
async function downloaded(work: () => Promise<unknown>): Promise<number> {
  const received = (): number =>
    readdirSync("/sys/class/net")
      .filter((name) => readdirSync(`/sys/class/net/${name}`).includes("device"))
      .reduce(
        (sum, name) => sum + Number(readFileSync(`/sys/class/net/${name}/statistics/rx_bytes`, "utf8")),
        0,
      );
  const before = received();
  await work();
  return received() - before;
}

/** What the image's files take, which engines report in different ways. */
async function sizeOf(image: string): Promise<number> {
  const options = ["--rm", "--network=none", "--user=0", "--entrypoint=du"];
  return parseInt(await run(dockerClient, ["run", ...options, image, "-sxb", "/"]));
}

async function carefulImage({ careful }: BuildProject, folder: string, name: string): Promise<string> {
  writeFiles(folder, careful);
  await run(dockerClient, ["build", "--quiet", ...network, "--tag", name, folder]);
  later(() => run(dockerClient, ["rmi", name]));
  return name;
}

async function figuresOf({ api, id }: Installation, project: BuildProject): Promise<Figure[]> {
  const folder = scratchFolder();
  const mount = ["--volume", `${folder}:/shop`, "--workdir", "/shop"];
  const container = await run(dockerClient, [
    "run",
    "--detach",
    ...network,
    ...mount,
    project.image,
    "sleep",
    "3600",
  ]);
  later(() => run(dockerClient, ["rm", "--force", container]));
  const byHand = (script: string): Promise<string> =>
    run(dockerClient, ["exec", container, "sh", "-ec", script]);
  await byHand(`${project.generate} && ${project.rebuild}`);

  const repo = new Repository({}, "main", folder);
  const created = await api.post("/api/apps", { repo_url: repo.path });
  const first = await downloaded(() => api.live(created.deployment, limitMs));
  const times = { keelson: [] as number[], plain: [] as number[] };
  for (let round = 0; round < rounds; round++) {
    const [file, line] = project.source;
    appendFileSync(path.join(folder, file), `\n${line(round)}\n`);
    repo.commit({});
    times.plain.push(await timed(() => byHand(project.rebuild)));
    let deployment = { id: "" };
    const built = async (): Promise<unknown> =>
      api.reaches(
        (deployment = await api.deploy(created.app)),
        ({ status }) => !/queued|building/.test(status),
        limitMs,
      );
    times.keelson.push(await timed(built));
    await api.live(deployment, limitMs);
  }

  const addedByHand = await downloaded(() => byHand(project.addDependency));
  repo.commit({});
  let last = { id: "" };
  const added = await downloaded(async () => (last = await api.live(await api.deploy(created.app), limitMs)));
  const downloadsOf = async (deployment: { id: string }): Promise<string[]> =>
    Array.from(stripEscapes(await api.logOf(deployment)).matchAll(project.download), ([, name = ""]) => name);
  const [inFirst, packages] = [await downloadsOf(created.deployment), await downloadsOf(last)];
  const size = await sizeOf(`keelson-${id}/${created.app.id}:${last.id}`);
  const carefulSize = await sizeOf(
    await carefulImage(project, folder, `keelson-bench-${id}-${created.app.id}`),
  );
  // Not deleted, since removing its cache would disturb the next project's rounds.
  await api.post(`/api/apps/${created.app.id}/stop`);

  const [keelson, plain] = [median(times.keelson), median(times.plain)];
  const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;
  return [
    {
      measure: `${project.name}: rebuild after a one-line change`,
      keelson: seconds(keelson),
      baseline: `${seconds(plain)} in a warm folder`,
      result: `${seconds(keelson - 1.3 * plain)} over 1.3 times; the slowest took ${seconds(Math.max(...times.keelson))}`,
      target: { text: "at most 2 s over", met: keelson <= 1.3 * plain + 2000 },
    },
    {
      measure: `${project.name}: downloads after adding a dependency`,
      keelson: `${packages.join(", ") || "no package"}; ${formatBytes(added)} in all`,
      baseline: `${formatBytes(addedByHand)} by hand`,
      result: `${packages.length} of ${inFirst.length + 1} packages; the first build took ${formatBytes(first)}`,
      target: { text: "only that one", met: packages.join() === project.added },
    },
    {
      measure: `${project.name}: image size`,
      keelson: formatBytes(size),
      baseline: `${formatBytes(carefulSize)} by a careful Dockerfile`,
      result: `${(size / carefulSize).toFixed(2)} times`,
      target: { text: "at most 1.2", met: size / carefulSize <= 1.2 },
    },
  ];
}

export async function buildFigures(): Promise<Figure[]> {
  for (const name of ["python-slim", "python", "binary", "go"] as const) await buildStandIn(name);
  const keelson = await Installation.start({ KEELSON_RUNTIME: "docker", ...imageSettings });
  const figures: Figure[] = [];
  for (const project of buildProjects) figures.push(...(await figuresOf(keelson, project)));
  return figures;
}
