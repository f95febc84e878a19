import { spawnSync } from "node:child_process";
import path from "node:path";
import { expect, test } from "vitest";
import { packageRoot } from "~/base/system/package-root";
import { hasSystemd } from "../support/programs";

test.runIf(hasSystemd).each(["keelson", "keelson-edge"])(
  "systemd finds %s.service sound, and hardened",
  (name) => {
    const unit = path.join(packageRoot, "deploy/systemd", `${name}.service`);
    const analyze = (...args: string[]): object =>
      spawnSync("systemd-analyze", [...args, unit], { encoding: "utf8" });
    // A misspelt setting is only a warning.
    expect(analyze("verify")).toMatchObject({ status: 0, stderr: expect.not.stringContaining("keelson") });
    expect(analyze("security", "--offline=true", "--threshold=20")).toMatchObject({ status: 0 });
  },
);
