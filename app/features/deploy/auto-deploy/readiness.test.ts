import { expect, test } from "vitest";
import { autoDeployProblem, type PushFacts } from "./readiness";

const addedByAddress: PushFacts = {
  enabled: true,
  poll: false,
  has_secret: false,
  hook: { status: "manual", error: null },
  repoUrl: "https://git.example.com/shop",
  isStopped: false,
  unreachableUrl: null,
  hasSigned: false,
  hasRefused: false,
};

test.each<[Partial<PushFacts>, string]>([
  [{}, "There is no webhook yet"],
  [{ repoUrl: "/srv/shop" }, "sends no webhooks"],
  [
    { has_secret: true, unreachableUrl: "http://localhost:3000" },
    "cannot reach Keelson at http://localhost:3000",
  ],
  [{ has_secret: true }, "Nothing has arrived with this secret"],
  [{ has_secret: true, hasRefused: true }, "none with this secret"],
  [{ has_secret: true, hook: { status: "failed", error: "No." } }, "not registered"],
  [{ poll: true, isStopped: true }, "is stopped"],
])("%j is missing something", (facts, missing) => {
  expect(autoDeployProblem({ ...addedByAddress, ...facts })).toContain(missing);
});

test.each<Partial<PushFacts>>([
  { enabled: false },
  { repoUrl: null },
  { poll: true },
  { hook: { status: "registered", error: null } },
  { has_secret: true, hasSigned: true, hasRefused: true, unreachableUrl: "http://localhost:3000" },
])("%j is not", (facts) => {
  expect(autoDeployProblem({ ...addedByAddress, ...facts })).toBeNull();
});
