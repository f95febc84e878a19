import fc from "fast-check";
import { afterAll, vi } from "vitest";
import { cleanUp } from "./cleanup";

fc.configureGlobal({ seed: 20261221, numRuns: 300 });

afterAll(async () => {
  // Test files share a process, so none may leave its clock or its environment to the next.
  vi.useRealTimers().unstubAllEnvs();
  await cleanUp();
});
