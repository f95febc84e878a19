import { accountOperations } from "~/features/accounts/api";
import { activityOperations } from "~/features/activity/api";
import { adminOperations } from "~/features/admin/api";
import { alertOperations } from "~/features/alerts/api";
import { autoDeployOperations } from "~/features/auto-deploy/api";
import { backupOperations } from "~/features/backups/api";
import { builderOperations } from "~/features/builders/api";
import { checklistOperations } from "~/features/checklist/api";
import { clusterOperations } from "~/features/clusters/api";
import { commandOperations } from "~/features/commands/api";
import { configurationOperations } from "~/features/configuration/api";
import { credentialOperations } from "~/features/credentials/api";
import { databaseOperations } from "~/features/databases/api";
import { deploymentOperations } from "~/features/deployments/api";
import { destinationOperations } from "~/features/destinations/api";
import { domainOperations } from "~/features/domains/api";
import { drillOperations } from "~/features/drills/api";
import { fleetOperations } from "~/features/fleet/api";
import { gitAccountOperations } from "~/features/git-accounts/api";
import { gitopsOperations } from "~/features/gitops/api";
import { appOperations } from "~/features/lifecycle/api";
import { logOperations } from "~/features/logs/api";
import { meOperations } from "~/features/me/api";
import { moveOperations } from "~/features/moves/api";
import { notificationOperations } from "~/features/notifications/api";
import type { Operation } from "~/features/operation";
import { operationOperations } from "~/features/operations/api";
import { planOperations } from "~/features/plans/api";
import { providerOperations } from "~/features/providers/api";
import { recoveryOperations } from "~/features/recovery/api";
import { rollbackOperations } from "~/features/releases/api";
import { repairOperations } from "~/features/repairs/api";
import { restoreOperations } from "~/features/restores/api";
import { scanOperations } from "~/features/scans/api";
import { schedulerOperations } from "~/features/scheduler/api";
import { identityOperations } from "~/features/sign-in/api";
import { sourceOperations } from "~/features/sources/api";
import { twoFactorOperations } from "~/features/two-factor/api";
import { uploadOperations } from "~/features/uploads/api";
import { usageOperations } from "~/features/usage/api";
import { variableOperations } from "~/features/variables/api";
import { volumeOperations } from "~/features/volumes/api";
import { workspaceOperations } from "~/features/workspaces/api";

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
