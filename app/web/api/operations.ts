import { appOperations } from "~/features/apps/apps/api";
import { commandOperations } from "~/features/apps/commands/api";
import { variableOperations } from "~/features/apps/variables/api";
import { backupOperations } from "~/features/backups/backups/api";
import { moveOperations } from "~/features/backups/moves/api";
import { recoveryOperations } from "~/features/backups/recovery/api";
import { repairOperations } from "~/features/backups/repairs/api";
import { drillOperations } from "~/features/backups/restore-tests/api";
import { restoreOperations } from "~/features/backups/restores/api";
import { schedulerOperations } from "~/features/backups/schedules/api";
import { configurationOperations } from "~/features/control/configuration/api";
import { autoDeployOperations } from "~/features/deploy/auto-deploy/api";
import { builderOperations } from "~/features/deploy/builders/api";
import { credentialOperations } from "~/features/deploy/credentials/api";
import {
  deploymentOperations,
  rollbackOperations,
  uploadOperations,
} from "~/features/deploy/deployments/api";
import { domainOperations } from "~/features/deploy/domains/api";
import { gitAccountOperations } from "~/features/deploy/git-accounts/api";
import { clusterOperations } from "~/features/deploy/kubernetes/api";
import { gitopsOperations } from "~/features/deploy/kubernetes/app-api";
import { scanOperations } from "~/features/deploy/scans/api";
import { sourceOperations } from "~/features/deploy/sources/api";
import type { Operation } from "~/features/endpoint";
import { accountOperations, meOperations } from "~/features/identity/accounts/api";
import { adminOperations } from "~/features/identity/admin/api";
import { planOperations } from "~/features/identity/plans/api";
import { identityOperations } from "~/features/identity/sign-in/api";
import { twoFactorOperations } from "~/features/identity/two-factor/api";
import { workspaceOperations } from "~/features/identity/workspaces/api";
import { fleetOperations } from "~/features/machines/nodes/api";
import { activityOperations } from "~/features/monitoring/activity/api";
import { alertOperations } from "~/features/monitoring/alerts/api";
import { checklistOperations } from "~/features/monitoring/checklist/api";
import { logOperations } from "~/features/monitoring/logs/api";
import { notificationOperations } from "~/features/monitoring/notifications/api";
import { usageOperations } from "~/features/monitoring/usage/api";
import { providerOperations } from "~/features/storage/backup-commands/api";
import { databaseOperations } from "~/features/storage/databases/api";
import { destinationOperations } from "~/features/storage/destinations/api";
import { operationOperations } from "~/features/storage/operations/api";
import { volumeOperations } from "~/features/storage/volumes/api";

export const operationGroups: Record<string, Operation[]> = {
  Account: [...meOperations, ...accountOperations, ...identityOperations, ...twoFactorOperations],
  Workspaces: [...workspaceOperations, ...checklistOperations],
  Activity: activityOperations,
  Plans: planOperations,
  Administration: adminOperations,
  Sources: [...gitAccountOperations, ...credentialOperations, ...sourceOperations],
  Apps: [...appOperations, ...commandOperations],
  Deployments: [...deploymentOperations, ...rollbackOperations, ...uploadOperations],
  "Builders and scans": [...builderOperations, ...scanOperations],
  Kubernetes: [...clusterOperations, ...gitopsOperations],
  Domains: domainOperations,
  Configuration: configurationOperations,
  "Auto-deploy": autoDeployOperations,
  Volumes: volumeOperations,
  Databases: databaseOperations,
  Backups: [...backupOperations, ...providerOperations, ...recoveryOperations],
  Restores: [...restoreOperations, ...drillOperations, ...repairOperations],
  "Destinations and schedules": [...destinationOperations, ...schedulerOperations],
  "Nodes and regions": [...fleetOperations, ...moveOperations],
  Operations: operationOperations,
  Alerts: alertOperations,
  Notifications: notificationOperations,
  Variables: variableOperations,
  Logs: logOperations,
  Usage: usageOperations,
};

export const operations: Operation[] = Object.values(operationGroups).flat();
