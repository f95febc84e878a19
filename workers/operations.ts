import { customBackupWork } from "~/features/backups/backups/custom-backup";
import { estimateWork } from "~/features/backups/backups/estimate";
import { backupWork } from "~/features/backups/backups/take";
import { moveWork } from "~/features/backups/moves/move";
import { platformBackupWork } from "~/features/backups/recovery/backup";
import { repairWork } from "~/features/backups/repairs/repair";
import { restoreTestWork } from "~/features/backups/restore-tests/restore-test";
import { restoreWork } from "~/features/backups/restores/restore";
import { undoWork } from "~/features/backups/restores/undo";
import { uploadWork } from "~/features/backups/restores/uploads";
import { pruneWork, tidyWork } from "~/features/backups/retention/prune";
import { checkWork } from "~/features/backups/safety/check";
import { deletionWork } from "~/features/storage/operations/deletion";
import type { OperationKind } from "~/features/storage/operations/kinds";
import type { Work } from "~/features/storage/operations/run";

export const works: Record<OperationKind, Work> = {
  backup: backupWork,
  platform_backup: platformBackupWork,
  provider_backup: customBackupWork,
  estimate: estimateWork,
  restore: restoreWork,
  undo: undoWork,
  move: moveWork,
  fill: uploadWork,
  import: uploadWork,
  drill: restoreTestWork,
  delete: deletionWork,
  tidy: tidyWork,
  prune: pruneWork,
  check: checkWork,
  repair: repairWork,
};
