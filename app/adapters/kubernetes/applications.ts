import path from "node:path";
import type { IApplication } from "@kubernetes-models/argo-cd/argoproj.io/v1alpha1/Application";
import type { INetworkPolicy } from "kubernetes-models/networking.k8s.io/v1";
import type { INamespace } from "kubernetes-models/v1";
import { labels, type ManifestSource } from "./plan";

type Named = { name: string; namespace: string };

const ownCluster = "https://kubernetes.default.svc";

/** The folder that holds the manifests of the namespaces, and of each app's Application. */
export function rootFolderOf({ folder }: ManifestSource): string {
  return path.posix.join(folder, "root");
}

export function appFolderOf({ folder }: ManifestSource, { name, namespace }: Named): string {
  return path.posix.join(folder, "apps", namespace, name);
}

function application(source: ManifestSource, { name, namespace }: Named, folder: string): IApplication {
  return {
    apiVersion: "argoproj.io/v1alpha1",
    kind: "Application",
    metadata: { name, namespace: source.argoNamespace },
    spec: {
      project: source.argoProject,
      source: { repoURL: source.repoUrl, targetRevision: source.branch, path: folder },
      destination: { server: ownCluster, namespace },
      syncPolicy: {
        automated: { prune: true, selfHeal: true },
        // PruneLast keeps the old release's secrets while it still serves. A large secret is too big for client-side
        // apply's annotation.
        syncOptions: ["PruneLast=true", "ServerSideApply=true"],
        retry: { limit: 1 },
      },
    },
  };
}

/** The Application that an administrator applies by hand. It has no finalizer, so deleting it stops no app. */
export function rootApplication(source: ManifestSource, name: string): IApplication {
  return application(source, { name, namespace: source.argoNamespace }, rootFolderOf(source));
}

export function appApplication(source: ManifestSource, app: Named): IApplication {
  const plain = application(source, app, appFolderOf(source, app));
  return {
    ...plain,
    metadata: { ...plain.metadata, finalizers: ["resources-finalizer.argocd.argoproj.io"] },
  };
}

/** A workspace's namespace, closed to other workspaces. No commit deletes it, because it holds volume claims. */
export function namespaceResources(name: string): [INamespace, INetworkPolicy] {
  const isNoWorkspace = { matchExpressions: [{ key: labels.workspace, operator: "DoesNotExist" }] };
  return [
    {
      apiVersion: "v1",
      kind: "Namespace",
      metadata: {
        name,
        labels: { [labels.workspace]: name, "pod-security.kubernetes.io/enforce": "baseline" },
        annotations: { "argocd.argoproj.io/sync-options": "Prune=false,Delete=false" },
      },
    },
    {
      apiVersion: "networking.k8s.io/v1",
      kind: "NetworkPolicy",
      metadata: { name: "workspace", namespace: name },
      spec: {
        podSelector: {},
        policyTypes: ["Ingress"],
        ingress: [{ from: [{ podSelector: {} }, { namespaceSelector: isNoWorkspace }] }],
      },
    },
  ];
}
