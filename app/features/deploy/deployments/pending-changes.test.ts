import { expect, test } from "vitest";
import { pendingChanges, type LiveSettings } from "./pending-changes";

const base: LiveSettings = {
  origin: "generated",
  variablesNeed: null,
  build: {
    repo_url: "/a",
    image: null,
    branch: "main",
    build_command: null,
    dockerfile: null,
    start_command: null,
  },
  run: {
    kind: "web",
    startCommand: null,
    port: null,
    healthPath: null,
    healthTimeoutSeconds: 60,
    memoryMb: 512,
    cpus: 1,
    maxProcesses: 512,
  },
};
type Patch = Partial<Omit<LiveSettings, "run">> & { run?: Partial<LiveSettings["run"]> };
const patched = (patch: Patch) => ({
  ...base,
  ...patch,
  build: { ...base.build, ...patch.build },
  run: { ...base.run, ...patch.run },
});
const command = { run: { startCommand: "serve" } };

test.each<[string, Patch, Patch, string]>([
  ["nothing", {}, {}, ""],
  ["a limit", {}, { run: { memoryMb: 1024 } }, "memory_mb restart"],
  ["a setting that an old release lacks", {}, { run: { init: null, useEntrypoint: true } }, ""],
  ["a build command", {}, { build: { build_command: "make" } }, "build_command build"],
  ["a build command, for an image", { origin: "image" }, { build: { build_command: "make" } }, ""],
  ["a start command", {}, command, "start_command build"],
  ["a start command, for a Dockerfile", { origin: "dockerfile" }, command, "start_command restart"],
  ["a start command that a restart has applied", command, command, ""],
  [
    "a cleared start command that is still built in",
    { build: { start_command: "serve" } },
    {},
    "start_command build",
  ],
  ["a variable of the build", { variablesNeed: "build" }, {}, "variables build"],
  [
    "the branch",
    {},
    { build: { branch: "next", build_command: "make" } },
    "branch deploy, build_command build",
  ],
  [
    "the repository, whose old commit cannot be built again",
    { variablesNeed: "build" },
    { build: { repo_url: "/b", build_command: "make" }, run: { port: 80 } },
    "repo_url deploy, build_command deploy, port restart, variables deploy",
  ],
])("a change of %s", (_, live, saved, expected) => {
  const changes = pendingChanges(patched(live), patched(saved));
  expect(changes.map(({ setting, needs }) => `${setting} ${needs}`).join(", ")).toBe(expected);
});
