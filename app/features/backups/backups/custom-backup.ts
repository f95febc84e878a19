import { conflict } from "~/base/errors";
import { readApp } from "~/features/apps/apps/access";
import { servingReplica } from "~/features/deploy/instances/queries";
import { readBackupCommands, runBackupCommand } from "~/features/storage/backup-commands/commands";
import type { Work } from "~/features/storage/operations/run";

export const customBackupWork: Work = {
  async run(run) {
    const { platform, operation } = run;
    const app = await readApp(platform.db, operation.appId ?? "");
    const commands = app && (await readBackupCommands(platform.db, app.id));
    if (!app || !commands) throw conflict("The app has no custom backup commands any more.");
    const replica = await servingReplica(platform.db, app.id);
    if (!replica)
      throw conflict("The app is not running, so its backup command has nothing to back up. Start it first.");
    await run.step("Running the backup command");
    const number = await runBackupCommand(
      platform,
      app,
      commands,
      replica,
      operation.isRoutine ? "interval" : "manual",
      { owner: run.id, signal: run.signal },
    );
    return { result: { number } };
  },
};
