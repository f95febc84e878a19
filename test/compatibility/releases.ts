// The released versions, and altered copies of a version, as folders that `Installation` can run.
import { cpSync, readdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import path from "node:path";
import { packageRoot } from "~/base/system/package-root";
import { run } from "../slow/programs";
import { scratchFolder } from "../support/cleanup";
import { writeFiles } from "../support/repository";

/** One commit for each release, oldest first. Every compatibility test reads this list. */
export const releases: string[] = [
  "90d61ef", // 0.1.0
];

function lockedPackages(root: string): string[] {
  const lock = JSON.parse(readFileSync(path.join(root, "package-lock.json"), "utf8"));
  return Object.entries<{ version: string }>(lock.packages).flatMap(([place, { version }]) =>
    place ? `${place}@${version}` : [],
  );
}

function shareDependencies(from: string, to: string): void {
  symlinkSync(realpathSync(path.join(from, "node_modules")), path.join(to, "node_modules"));
}

/** Builds a commit of this repository with the dependencies that it was released with, and returns its folder. */
export async function buildRelease(commit: string): Promise<string> {
  const [root, archive] = [scratchFolder(), path.join(scratchFolder(), "source.tar")];
  await run("git", ["archive", "--output", archive, commit], { cwd: packageRoot }).catch((cause: unknown) => {
    throw new Error(`This clone lacks the release ${commit}. Run git fetch --unshallow.`, { cause });
  });
  await run("tar", ["--extract", "--no-same-permissions", "--file", archive], { cwd: root });
  const installed = new Set(lockedPackages(packageRoot));
  if (lockedPackages(root).every((one) => installed.has(one))) shareDependencies(packageRoot, root);
  else await run("npm", ["ci", "--include=dev", "--no-audit", "--no-fund"], { cwd: root });
  // Not `npm run build`, which may install again, and would then empty the folder that is shared.
  await run(process.execPath, ["scripts/bundle.js"], {
    cwd: root,
    env: { ...process.env, NODE_ENV: "production" },
  });
  return root;
}

function copyOfBuild(original: string): string {
  const root = scratchFolder();
  for (const part of ["package.json", "bin", "build", "drizzle"])
    cpSync(path.join(original, part), path.join(root, part), { recursive: true });
  shareDependencies(original, root);
  return root;
}

/** This build, with one more migration. */
export function withMigration(statements: string): string {
  const root = copyOfBuild(packageRoot);
  const journal = JSON.parse(readFileSync(path.join(root, "drizzle/meta/_journal.json"), "utf8"));
  const last = journal.entries.at(-1);
  journal.entries.push({ ...last, idx: last.idx + 1, when: last.when + 1, tag: "next" });
  return writeFiles(root, {
    "drizzle/meta/_journal.json": JSON.stringify(journal),
    "drizzle/next.sql": statements,
  });
}

/** A build in whose scripts each text has been replaced, as a careless change would do. */
export function withReplacements(original: string, replacements: Record<string, string>): string {
  const root = copyOfBuild(original);
  const unused = new Set(Object.keys(replacements));
  for (const name of readdirSync(path.join(root, "build"), { recursive: true, encoding: "utf8" })) {
    if (!name.endsWith(".js")) continue;
    const file = path.join(root, "build", name);
    let script = readFileSync(file, "utf8");
    for (const [before, after] of Object.entries(replacements)) {
      if (script.includes(before)) unused.delete(before);
      script = script.replaceAll(before, after);
    }
    writeFileSync(file, script);
  }
  if (unused.size > 0) throw new Error(`The build has no ${[...unused].join(", ")} to replace.`);
  return root;
}
