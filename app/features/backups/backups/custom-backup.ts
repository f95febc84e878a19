// The short kinds of operation that belong with backups.
import { conflict } from "~/base/errors";
import { readApp } from "~/features/apps/apps/access";
import { servingReplica } from "~/features/deploy/instances/queries";
import { readBackupCommands, runBackupCommand } from "~/features/storage/backup-commands/commands";
import type { Work } from "~/features/storage/operations/run";

export const customBackupWork: Work = {
  async run(run) {
    const { platform, operation } = run;
    const app = await readApp(platform.db, operation.appId ?? "");
    const provider = app && (await readBackupCommands(platform.db, app.id));
    if (!app || !provider) throw conflict("The app has no provider any more.");
    const replica = await servingReplica(platform.db, app.id);
    if (!replica)
      throw conflict("The app is not running, so its provider has nothing to back up. Start it first.");
    await run.step("Running the backup command");
    const number = await runBackupCommand(
      platform,
      app,
      provider,
      replica,
      operation.isRoutine ? "interval" : "manual",
      { owner: run.id, signal: run.signal },
    );
    return { result: { number } };
  },
};
