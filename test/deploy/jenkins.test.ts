// The client alone, against the rules of Jenkins's API. builders.docker.test.ts has whole deployments.
import { beforeEach, expect, test } from "vitest";
import { RunWatch, type Progress } from "~/adapters/jenkins/follow";
import { JenkinsJob, parameterNames } from "~/adapters/jenkins/job";
import { AddressGuard } from "~/adapters/outbound";
import { Jenkins } from "../support/jenkins";
import { eventually } from "../support/waiting";

const { signal } = new AbortController();
const image = "registry.test/shop:one";
const parameters = {
  repository: "https://git.test/a/b.git",
  branch: "fix/ü+1",
  commit: "a".repeat(40),
  app: "shop",
  port: "",
  workspace: "ws_1",
  image,
  folder: "a b",
  dockerfile: "",
};

let jenkins: Jenkins;
beforeEach(async () => void (jenkins = await Jenkins.start()));

function jobWith({ password = jenkins.token, name = jenkins.job, allowed = ["127.0.0.1/32"] } = {}) {
  return new JenkinsJob(
    { url: jenkins.url, username: "keelson", password },
    name,
    new AddressGuard(allowed),
    signal,
  );
}

function watch(from: Partial<Progress>, outageMs = 60_000) {
  const seen = {
    lines: [] as string[],
    notes: [] as string[],
    saved: { image, queueId: null, buildNumber: null, logOffset: 0, ...from },
  };
  const follower = {
    write: (line: string) => void seen.lines.push(line),
    announce: (line: string) => void seen.notes.push(line),
    save: async (progress: Progress) => void Object.assign(seen.saved, progress),
    signal,
  };
  const outcome = new RunWatch(jobWith(), { ...seen.saved }, follower, {
    pollMs: 5,
    outageMs,
    missingPolls: 3,
  })
    .follow()
    .then(
      () => "succeeded",
      (error: Error) => error.message,
    );
  const until = (check: () => unknown) => eventually("the watch", check, { everyMs: 5, timeoutMs: 20_000 });
  return { ...seen, outcome, until };
}

const started = async () => ({ queueId: await jobWith().start(parameters) });

test("the sample Jenkinsfile declares what Keelson sends", async () => {
  expect(jenkins.declared).toEqual(Object.values(parameterNames));
  expect(await jobWith().check()).toEqual([]);
});

test.each(["token", "password"] as const)(
  "starts, cancels and stops a job in folders with a %s",
  async (kind) => {
    const job = jobWith({ password: jenkins[kind] });
    const queueId = await job.start(parameters);
    expect(await job.start(parameters)).toBe(queueId);
    expect(jenkins.items).toMatchObject([
      { id: queueId, parameters: { KEELSON_BRANCH: "fix/ü+1", KEELSON_ROOT_DIR: "a b" } },
    ]);
    await job.cancelQueued(queueId);
    expect(jenkins.waiting).toEqual([]);
    await job.start(parameters);
    await job.stop(jenkins.begin().number, "stop");
    expect(jenkins.builds[0].result).toBe("ABORTED");
  },
);

test("says why a job cannot be used", async () => {
  await expect(jobWith({ password: "wrong" }).check()).rejects.toThrow("refused the credentials of keelson");
  await expect(jobWith({ name: "other" }).check()).rejects.toThrow("has no job other");
  await expect(jobWith({ name: "team a" }).check()).rejects.toThrow("is a folder");
  await expect(jobWith({ allowed: [] }).check()).rejects.toThrow("private or local address");
  jenkins.declared = ["KEELSON_COMMIT"];
  await expect(jobWith().check()).rejects.toThrow("does not declare KEELSON_IMAGE.");
  jenkins.mayBuild = false;
  await expect(started()).rejects.toThrow("does not let keelson build the job");
  await expect(jobWith().cancelQueued(1)).rejects.toThrow("does not let keelson cancel the job");
  Object.assign(jenkins, { mayBuild: true, isDisabled: true });
  await expect(started()).rejects.toThrow("is disabled");
  jenkins.intercept = (_, response) => Boolean(response.writeHead(302, { location: "." }).end());
  await expect(started()).rejects.toThrow("did not queue");
  jenkins.intercept = (_, response) => Boolean(response.end("<html>Sign in</html>"));
  await expect(jobWith().check()).rejects.toThrow("did not answer as Jenkins does");
});

test.each(["$(id)", "${SECRET}", "a';b", "--upload-pack=x"])(
  "does not send the branch %s",
  async (branch) => {
    await expect(jobWith().start({ ...parameters, branch })).rejects.toThrow("could take for a command");
    expect(jenkins.items).toEqual([]);
  },
);

test("follows an item to its build, and writes each line once across a restart of Jenkins and a broken answer", async () => {
  const run = watch(await started());
  await run.until(() => run.notes.includes("In Jenkins's queue: Waiting for next available executor"));
  const build = jenkins.begin();
  build.say("één");
  await run.until(() => run.saved.logOffset === build.log.length);
  jenkins.state = "starting";
  await run.until(() => run.notes.at(-1)?.includes("HTTP 503"));
  build.say("two");
  build.say("three");
  jenkins.intercept = (path, response) => {
    if (!path.includes("logText")) return false;
    jenkins.intercept = undefined;
    response.writeHead(200, { "x-text-size": build.log.length }).write("two\r\nth");
    void run.until(() => run.lines.includes("two")).then(() => response.destroy());
    return true;
  };
  jenkins.state = "up";
  await run.until(() => run.lines.includes("three"));
  build.end("SUCCESS");
  expect(await run.outcome).toBe("succeeded");
  expect(run.lines).toEqual(["Started by user keelson", "één", "two", "three", "Finished: SUCCESS"]);
});

test.each([
  ["FAILURE", "#1 failed"],
  ["ABORTED", "#1 was aborted"],
  ["UNSTABLE", "#1 ended as UNSTABLE"],
])("takes no early result for the last, which is %s", async (result, message) => {
  const run = watch(await started());
  const build = Object.assign(jenkins.begin(), { result: "SUCCESS" });
  await run.until(() => run.lines.length > 0);
  build.end(result);
  expect(await run.outcome).toContain(message);
});

test("finds the build of an item that Jenkins has forgotten, or whose id never arrived", async () => {
  const known = await started();
  jenkins.begin().end("SUCCESS");
  await jobWith().start({ ...parameters, image: "registry.test/other:two" });
  jenkins.begin().end("FAILURE");
  jenkins.items = [];
  for (const run of [watch(known), watch({})]) {
    expect(await run.outcome).toBe("succeeded");
    expect(run.saved.buildNumber).toBe(1);
  }
});

test("ends when its item is cancelled, has vanished, or is now somebody else's", async () => {
  const known = await started();
  jenkins.items[0].cancelled = true;
  expect(await watch(known).outcome).toContain("cancelled in Jenkins's queue");
  jenkins.items = [];
  expect(await watch(known).outcome).toContain("no longer knows this build");
  jenkins.items = [{ id: known.queueId, parameters: { KEELSON_IMAGE: "registry.test/other:two" } }];
  jenkins.begin();
  for (const run of [watch(known), watch({ buildNumber: 1 })]) {
    expect(await run.outcome).toContain("no longer knows this build");
    expect(run.lines).toEqual([]);
  }
});

test("gives up on a Jenkins that stays down, and at once on one that refuses", async () => {
  const known = await started();
  jenkins.state = "down";
  expect(await watch(known, 50).outcome).toContain("could not be reached");
  jenkins.state = "up";
  const run = watch(known);
  jenkins.token = "revoked";
  expect(await run.outcome).toContain("refused the credentials");
});
