import { accountOperations } from "~/features/accounts/api";
import { deploymentOperations } from "~/features/deployments/api";
import { appOperations } from "~/features/lifecycle/api";
import { logOperations } from "~/features/logs/api";
import type { Operation } from "~/features/operation";
import { variableOperations } from "~/features/variables/api";

export const operationGroups: Record<string, Operation[]> = {
  Account: accountOperations,
  Apps: appOperations,
  Deployments: deploymentOperations,
  Variables: variableOperations,
  Logs: logOperations,
};

export const operations: Operation[] = Object.values(operationGroups).flat();
