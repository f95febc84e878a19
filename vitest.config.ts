import path from "node:path";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const longSuites = [
  "deploy/no-dropped-requests",
  "deploy/crash-recovery",
  "deploy/deploys",
  "deploy/failures",
  "deploy/healing",
  "storage/volumes",
  "backups/backups",
  "backups/recovery",
].map((name) => `test/${name}.test.ts`);
const slowSuites = "test/slow/*.test.ts";
const slow = Boolean(process.env.KEELSON_TEST_SLOW);

const longest = [
  "test/compatibility/compatibility.test.ts",
  "test/machines/swarm.test.ts",
  "test/identity/access.test.ts",
  "test/storage/databases.test.ts",
  ...longSuites,
];

/** Starts the long suites first, so that the run does not end with one of them alone. */
class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isLong = ({ moduleId }: TestSpecification): number =>
      Number(longest.some((suite) => moduleId.endsWith(suite)));
    return (await super.sort(files)).sort((a, b) => isLong(b) - isLong(a));
  }
}

export default defineConfig({
  resolve: { alias: { "~": path.resolve(import.meta.dirname, "app") } },
  test: {
    include: slow
      ? [
          ...longSuites,
          "test/control/command-line.test.ts",
          "test/compatibility/compatibility.test.ts",
          "test/backups/damage.test.ts",
          "test/machines/swarm.test.ts",
          "test/identity/access.test.ts",
          slowSuites,
        ]
      : ["{app,cli,edge,server,test,workers}/**/*.test.ts"],
    exclude: [
      // scripts/test.js runs this one apart, where the engine has its firewall.
      ...(process.env.KEELSON_TEST_ISOLATION ? [] : ["test/machines/isolation.test.ts"]),
      ...(slow ? [] : [slowSuites]),
    ],
    // Generous, because they only end a test that hangs. Speed is the benchmark's business.
    testTimeout: 180_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 100 } },
    // Tests wait much of the time, so three keep two cores busy. Two slow files need the swarm's nodes for themselves.
    maxWorkers: slow ? 1 : 3,
    sequence: { sequencer: LongestFirst },
    globalSetup: ["test/support/template.ts"],
    setupFiles: ["test/support/setup.ts"],
  },
});
