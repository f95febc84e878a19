// Images that do what widely used ones do, and images with the usual faults.
import { execFileSync } from "node:child_process";
import { beforeAll, describe, expect, test } from "vitest";
import type { Client } from "../support/client";
import { docker } from "../support/engine";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasDocker } from "../support/programs";
import { Repository, type Files } from "../support/repository";

const serve = "httpd -f -p 8080 -h /www";
const base = "FROM busybox\nRUN mkdir /www && echo up > /www/index.html";

function withEntrypoint(script: string, more = ""): Files {
  return {
    "entry.sh": script,
    Dockerfile: `${base}\nCOPY --chmod=755 entry.sh /\nENTRYPOINT ["/entry.sh"]\nCMD ${JSON.stringify(serve.split(" "))}\n${more}`,
  };
}

describe.runIf(hasDocker)("images", () => {
  let keelson: Installation;
  let api: Client;
  beforeAll(async () => {
    keelson = await Installation.start({ KEELSON_RUNTIME: "docker" });
    api = keelson.api;
    // Made now, since they are left alone for a minute.
    for (const [name, command] of Object.entries({ empty: "true", full: "touch /store/file" })) {
      const Name = `keelson-${keelson.id}-store_orphan${name}`;
      await docker.createVolume({ Name, Labels: { "dev.keelson.installation": keelson.id } });
      execFileSync("docker", [
        "run",
        "--rm",
        "--network=none",
        "-v",
        `${Name}:/store`,
        "busybox",
        ...command.split(" "),
      ]);
    }
  });

  const orphans = async () =>
    (await docker.listVolumes({ filters: { name: [`${keelson.id}-store_orphan`] } })).Volumes.map(
      ({ Name }) => Name,
    );

  const from = (files: Files) => ({ repo_url: new Repository(files).path });
  const page = async ({ url }: { url: string }) => (await send(url)).text.trim();
  const change = async ({ id }: { id: string }, settings: object) => {
    await api.ok("PATCH", `/api/apps/${id}`, settings);
    return api.ended(await api.post(`/api/apps/${id}/restart`));
  };
  const run = async ({ id }: { id: string }, request: object) => {
    const { text } = await api.call("POST", `/api/apps/${id}/run`, request);
    return [...text.matchAll(/event: stdout\ndata: "(.*)"/g)].map(([, chunk]) => atob(chunk)).join("");
  };

  test("an init that must be process 1 is, unless the setting says otherwise", async () => {
    const Dockerfile = `${base}\nRUN mkdir -p /sbin && ln -sf "$(which busybox)" /sbin/init && echo '::respawn:${serve}' > /etc/inittab\nCMD ["/sbin/init"]`;
    const app = await api.launch(from({ Dockerfile }));
    expect([await page(app), app.init]).toEqual(["up", null]);
    expect(await api.logOf({ id: app.live_deployment_id! })).toContain("init of its own");
    expect((await change(app, { init: true })).error).toContain("It must be process 1");
  });

  test("the setting makes process 1 of an entry point that detection misses", async () => {
    const check = '[ $$ = 1 ] || { echo "fatal: can only run as pid 1"; exit 100; }';
    const failed = await api.attempt(from(withEntrypoint(`#!/bin/sh\n${check}\nexec "$@"`)));
    expect(failed.error).toContain("Turn off the setting init");
    await api.ok("PATCH", `/api/apps/${failed.app_id}`, { init: false });
    await api.live(await api.deploy({ id: failed.app_id }));
  });

  test("a new app's commands run behind the entry point, and an older app's in its place", async () => {
    const files = withEntrypoint(
      '#!/bin/sh\necho "before $1" > /www/index.html\nexport READY=yes\nexec "$@"',
    );
    const app = await api.launch({
      ...from(files),
      start_command: "httpd -f -p $PORT -h /www",
      release_command: 'echo "ready: $READY" && true',
    });
    expect([await page(app), app.use_entrypoint]).toEqual(["before httpd", true]);
    expect(await api.logOf({ id: app.live_deployment_id! })).toMatch(
      /release command runs behind the image's entry point, \/entry.sh[^]*start command runs behind[^]*ready: yes/,
    );
    expect(await run(app, { command: '"$@"', args: ["sh", "-c", "echo $READY"] })).toBe("yes\n");

    // As the migration leaves an app that was there before it.
    await keelson.db.forgetEntrypointChoice(app);
    const deployment = await api.live(await api.deploy(app));
    expect(await page(app)).toBe("up");
    expect(await api.logOf(deployment)).toMatch(
      /start command runs in place of the image's entry point[^]*ready: $/m,
    );
  });

  test("an image's volume with none of the app's behind it is named in the log and on the app", async () => {
    const source = from(withEntrypoint('#!/bin/sh\nexec "$@"', "VOLUME /data /tmp"));
    expect((await api.post("/api/repos/inspect", source)).build.volume_paths).toEqual(["/data"]);
    const app = await api.launch(source);
    expect(app.unkept_paths).toEqual(["/data"]);
    expect(await api.logOf({ id: app.live_deployment_id! })).toContain(
      "keeps data in /data, where the app has no volume",
    );
    // As the migration leaves a release that was running before it.
    await keelson.db.forgetImageFacts(app);
    await expect
      .poll(async () => (await api.get(`/api/apps/${app.id}`)).unkept_paths, { timeout: 150_000 })
      .toEqual(["/data"]);
    await api.post("/api/volumes", { name: "data", app_id: app.id });
    expect((await api.get(`/api/apps/${app.id}`)).unkept_paths).toEqual([]);
  });

  test.each([
    ["CRLF", withEntrypoint('#!/bin/sh\r\nexec "$@"\r\n'), {}, "/entry.sh, which has Windows line endings"],
    [
      "CRLF, under a release command",
      withEntrypoint("#!/bin/sh\r\n"),
      { release_command: "true" },
      "/entry.sh, which has Windows",
    ],
    [
      "an entry point that splits its arguments",
      withEntrypoint("#!/bin/sh\nexec $@"),
      { release_command: "true && exit 7" },
      "splits its arguments",
    ],
    ["a missing interpreter", withEntrypoint("#!/bin/nosh\n"), { init: false }, "asks for /bin/nosh"],
    ["an unknown user", withEntrypoint("#!/bin/sh\n", "USER ghost"), {}, "the user ghost"],
    ["no command", { Dockerfile: "FROM busybox\nENTRYPOINT []\nCMD []" }, {}, "Give the app a start command"],
    ["a device", withEntrypoint("#!/bin/sh -e\nmknod /tun c 10 200"), {}, "MKNOD"],
  ])("%s fails with its cause and its fix", async (_, files, settings, words) => {
    expect((await api.attempt({ ...from(files), ...settings })).error).toContain(words);
  });

  test("in an image with no shell, a plain command runs and any other is refused", async () => {
    const Dockerfile = `${base} && cp "$(which busybox)" /busybox\nFROM scratch\nCOPY --from=0 /busybox /\nCOPY --from=0 /lib* /lib/\nCOPY --from=0 /www /www`;
    const app = await api.launch({
      ...from({ Dockerfile }),
      start_command: "/busybox httpd -f -p $PORT -h /www",
      release_command: "/busybox echo 'a  migration'",
    });
    expect(await api.logOf({ id: app.live_deployment_id! })).toMatch(/has no shell[^]*^a {2}migration/m);
    expect(await run(app, { command: '"$@"', args: ["/busybox", "echo", "a && b"] })).toBe("a && b\n");
    expect((await change(app, { start_command: "cd /www && /busybox httpd -f" })).error).toContain(
      "has no /bin/sh",
    );
    expect(await page(app)).toBe("up");
  });

  test("an entry point may drop its bounding set as Redis 8 does, and change its root as sshd does", async () => {
    const drop =
      "setpriv --reuid 999 --regid 999 --clear-groups --nnp --inh-caps=-all --ambient-caps=-all --bounding-set=-all";
    const Dockerfile = `FROM debian:bookworm-slim\nCMD chroot / true && exec ${drop} sleep 600`;
    expect((await api.launch({ ...from({ Dockerfile }), kind: "worker" })).status).toBe("running");
  });

  test("shared memory follows the memory limit", async () => {
    const app = await api.launch({ ...from(withEntrypoint('#!/bin/sh\nexec "$@"')), memory_mb: 300 });
    expect(await run(app, { command: "df -m /dev/shm" })).toMatch(/^shm +300 /m);
  });

  test("a store with no row goes if it is empty, and stays if it is not", async () => {
    await expect.poll(orphans, { timeout: 170_000 }).toEqual([`keelson-${keelson.id}-store_orphanfull`]);
  });

  test("reading an image leaves no container behind", async () => {
    const filters = { label: [`dev.keelson.installation=${keelson.id}`, "dev.keelson.task"] };
    await expect.poll(() => docker.listContainers({ all: true, filters })).toEqual([]);
  });
});
