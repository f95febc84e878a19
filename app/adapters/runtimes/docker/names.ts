import type { Owner } from "../runtime";

export const labels = {
  installation: "dev.keelson.installation",
  workspace: "dev.keelson.workspace",
  app: "dev.keelson.app",
  instance: "dev.keelson.instance",
  port: "dev.keelson.port",
  /** Holds the owner. */
  task: "dev.keelson.task",
  /** On a task whose output may still be on its way to a slow reader after it has ended. */
  paced: "dev.keelson.paced",
  service: "dev.keelson.service",
  revision: "dev.keelson.revision",
  group: "dev.keelson.group",
  region: "dev.keelson.region",
  draining: "dev.keelson.draining",
} as const;

/** Apps' images of any installation, on an engine or in a registry. Users may not build on or run these. */
export const reservedImageName =
  /^(docker\.io\/|index\.docker\.io\/)?keelson-[a-z2-9]{10}\/|-app_[a-z2-9]{16}([:@]|$)/;

/** What one installation calls its things on an engine that others may share. */
export class Names {
  constructor(readonly installationId: string) {}

  private get prefix(): string {
    return `keelson-${this.installationId}`;
  }

  repository(appId: string): string {
    return `${this.prefix}/${appId}`;
  }

  image(appId: string, artifactId: string): string {
    return `${this.repository(appId)}:${artifactId}`;
  }

  /** In a registry, where not all allow a name of several parts. */
  published(appId: string): string {
    return `${this.prefix}-${appId}`;
  }

  /** Swarm names its containers itself, so the engine's own id of one stands as it is. */
  container(instanceId: string): string {
    return /^[0-9a-f]{64}$/.test(instanceId) ? instanceId : `${this.prefix}-${instanceId}`;
  }

  task(id: string): string {
    return `${this.prefix}-task-${id}`;
  }

  /** Of a container that the engine could not remove. */
  dead(containerId: string): string {
    return `${this.prefix}-dead-${containerId.slice(0, 12)}`;
  }

  store(storeId: string): string {
    return `${this.prefix}-${storeId}`;
  }

  network(workspaceId: string): string {
    return `${this.prefix}-${workspaceId}`;
  }

  labels({ workspaceId, appId }: Partial<Owner> = {}): Record<string, string> {
    return {
      [labels.installation]: this.installationId,
      ...(workspaceId && { [labels.workspace]: workspaceId }),
      ...(appId && { [labels.app]: appId }),
    };
  }

  filter(owner: Partial<Owner> = {}): { label: string[] } {
    return { label: Object.entries(this.labels(owner)).map(([name, value]) => `${name}=${value}`) };
  }
}
