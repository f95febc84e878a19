import examples from "@octokit/webhooks-examples";
import { expect, test } from "vitest";
import { pushFormats } from "./push";

const pushes = examples.find(({ name }) => name === "push")!.examples;

test("GitHub's published example pushes are read as what they are", () => {
  const kinds = new Set();
  for (const push of pushes) {
    const [{ branch, commit, changedFiles }] = pushFormats.get("github")!.payload.parse(push);
    expect([branch === null, commit]).toEqual([
      push.ref.startsWith("refs/tags/"),
      push.deleted ? null : push.after,
    ]);
    if (changedFiles) expect(changedFiles).toEqual(expect.arrayContaining(push.head_commit.added));
    kinds.add(branch ? "branch" : "tag");
  }
  expect(kinds).toEqual(new Set(["branch", "tag"]));
});
