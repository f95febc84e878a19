import path from "node:path";
import { defineConfig } from "vitest/config";

export default defineConfig({
  resolve: { alias: { "~": path.resolve(import.meta.dirname, "app") } },
  test: {
    include: ["{app,cli,edge,server,test,workers}/**/*.test.ts"],
    // scripts/test.js runs this one apart, where the engine has its firewall.
    exclude: process.env.KEELSON_TEST_ISOLATION ? [] : ["test/isolation.test.ts"],
    // Generous, because they only end a test that hangs. Speed is the benchmark's business.
    testTimeout: 180_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 100 } },
    maxWorkers: 2,
    setupFiles: ["test/support/setup.ts"],
  },
});
