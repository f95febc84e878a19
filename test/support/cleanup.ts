import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

const steps: (() => unknown)[] = [];

/** Runs when the test file ends, newest first. */
export function later(step: () => unknown): void {
  steps.push(step);
}

export async function cleanUp(): Promise<void> {
  const faults: unknown[] = [];
  for (const step of steps.splice(0).reverse()) {
    try {
      await step();
    } catch (error) {
      faults.push(error);
    }
  }
  if (faults.length > 0) throw faults[0];
}

export function scratchFolder(mode = 0o755): string {
  const folder = mkdtempSync(path.join(tmpdir(), "keelson-test-"));
  chmodSync(folder, mode);
  later(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}
