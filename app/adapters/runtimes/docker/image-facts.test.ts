import { expect, test } from "vitest";
import { volumesIn } from "./dockerfile-sources";
import { examineStart } from "./image-facts";

function examine(config, files = {}) {
  const all = { "/bin/sh": undefined, "/etc/passwd": "root:x:0:0\nnode:x:1000:1000", ...files };
  const whole = {
    entrypoint: [],
    cmd: [],
    user: "",
    workingDir: "/app",
    searchPath: "/usr/bin:/bin",
    ...config,
  };
  return examineStart(whole, async (file) =>
    file in all ? { isExecutable: !file.endsWith(".txt"), text: all[file] } : undefined,
  );
}

test.each([
  [{ entrypoint: ["/init"] }, { "/init": "#!/bin/sh -e\nexec s6-overlay-suexec a b" }, "entrypoint"],
  [{ entrypoint: ["/bin/sh", "-c", "/init"] }, {}, "entrypoint"],
  [{ entrypoint: ["start"] }, { "/bin/start": '#!/bin/sh\nprepare\nexec /init "$@"' }, "entrypoint"],
  [{ entrypoint: ["./e"], cmd: ["/sbin/init"] }, { "/app/e": '#!/bin/sh\nexec "$@"' }, "cmd"],
  [{ cmd: ["/lib/systemd/systemd"] }, { "/lib/systemd/systemd": undefined }, "cmd"],
  [{ entrypoint: ["./e"] }, { "/app/e": "#!/bin/sh\n# exec /init\nexec /initialise" }, null],
  [
    { entrypoint: ["/e"], cmd: ["sleep"] },
    { "/e": '#!/bin/sh\n/init\nif a; then\n  exec /sbin/init\nfi\nexec "$@"' },
    null,
  ],
  [{ entrypoint: ["/init"] }, { "/init": "#!/bin/sh\nexec node server.js" }, null],
  [{ entrypoint: ["tool", "systemd"], cmd: ["/init"] }, { "/bin/tool": undefined }, null],
  [{ entrypoint: ["tool"], cmd: ["init"] }, { "/bin/tool": undefined }, null],
  [{ entrypoint: ["tini", "--"], user: "node:node" }, { "/usr/bin/tini": "\0ELF" }, null],
])("the init of %j", async (config, files, ownInit) => {
  expect(await examine(config, files)).toEqual({ hasShell: true, ownInit, fault: null });
});

test.each([
  [{}, {}, "neither ENTRYPOINT nor CMD"],
  [{ cmd: ["gone"] }, {}, "starts with gone, but has no such file"],
  [{ cmd: ["./a.txt"] }, { "/app/a.txt": "#!/bin/sh\n" }, "/app/a.txt, which is not executable"],
  [{ cmd: ["/a"] }, { "/a": "#!/usr/bin/env node\r\n" }, "Windows line endings"],
  [{ cmd: ["/a"] }, { "/a": "\uFEFF#!/bin/sh\n" }, "byte order mark"],
  [{ cmd: ["/a"] }, { "/a": "echo hello\n" }, "names no interpreter"],
  [{ cmd: ["/a"] }, { "/a": "#! /bin/bash -e\n" }, "asks for /bin/bash"],
  [{ cmd: ["sh"], user: "app" }, {}, "the user app"],
])("the fault of %j with %j", async (config, files, words) => {
  expect((await examine(config, files)).fault?.message).toContain(words);
});

test("a Dockerfile's volumes are those of its last stage", () => {
  const text = [
    "FROM a AS Base\nVOLUME /base",
    "FROM b AS tools\nVOLUME /tools",
    'FROM base\nENV DATA=/var/lib/app\nVOLUME ["/one", "/a b"]\nVOLUME $DATA \\\n "/two" $UNKNOWN',
  ];
  expect(volumesIn(text.join("\n"))).toEqual(["/base", "/one", "/a b", "/var/lib/app", "/two"]);
});
