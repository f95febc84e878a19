import { describe } from "vitest";
import { runtimes } from "../support/programs";
import { runtimeContract } from "./runtime-contract";

// swarm.docker.test.ts runs it on the third, since one file at a time can have the nodes.
describe.each(runtimes)("the %s runtime", (name) => runtimeContract(name));
