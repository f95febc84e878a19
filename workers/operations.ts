import { deletionWork, estimateWork, providerBackupWork } from "~/features/backups/small-works";
import { backupWork } from "~/features/backups/take";
import { checkWork } from "~/features/backups/check";
import { pruneWork, tidyWork } from "~/features/backups/upkeep";
import { drillWork } from "~/features/drills/drill";
import { moveWork } from "~/features/moves/move";
import type { OperationKind } from "~/features/operations/kinds";
import type { Work } from "~/features/operations/run";
import { platformBackupWork } from "~/features/recovery/backup";
import { repairWork } from "~/features/repairs/repair";
import { restoreWork } from "~/features/restores/restore";
import { undoWork } from "~/features/restores/undo";
import { uploadWork } from "~/features/restores/uploads";

export const works: Record<OperationKind, Work> = {
  backup: backupWork,
  platform_backup: platformBackupWork,
  provider_backup: providerBackupWork,
  estimate: estimateWork,
  restore: restoreWork,
  undo: undoWork,
  move: moveWork,
  fill: uploadWork,
  import: uploadWork,
  drill: drillWork,
  delete: deletionWork,
  tidy: tidyWork,
  prune: pruneWork,
  check: checkWork,
  repair: repairWork,
};
