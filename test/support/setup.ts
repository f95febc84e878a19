import fc from "fast-check";
import { afterAll } from "vitest";
import { cleanUp } from "./cleanup";

fc.configureGlobal({ seed: 20261221, numRuns: 300 });
afterAll(cleanUp);
