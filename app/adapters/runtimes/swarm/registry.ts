import type Docker from "dockerode";
import { sha256 } from "~/base/crypto";
import { failure } from "~/base/errors";
import { second, sleep } from "~/base/time";
import type { Login } from "../../git/route";
import { surveyStores } from "../../stores";
import { putEntries } from "../docker/archives";
import { confinement, storeMount } from "../docker/container-spec";
import { removeContainer, tolerating } from "../docker/engine";
import type { Images } from "../docker/images";
import { labels } from "../docker/names";
import { canonicalRegistry, registryOf, type RegistryLogins } from "../registries";
import type { Owner } from "../runtime";
import type { NodeEngine, Nodes } from "./nodes";

export interface RegistrySettings {
  /** The host of an external registry, with a path if it needs one. If it is not set, Keelson runs its own registry. */
  address: string | undefined;
  login: Login | undefined;
  /** The image for Keelson's own registry. */
  image: string;
  port: number | undefined;
}

const ownId = "registry";
const innerPort = 5000;
const maxOwnBytes = 10 * 1024 ** 3;
const startPatienceMs = 10 * second;
const quiet = (): void => undefined;

/** Carries images to the nodes. The home engine keeps every artifact, so whatever a registry loses is pushed again. */
export class Registry {
  private starting: Promise<unknown> = Promise.resolve();
  private startedAt = 0;

  constructor(
    private readonly nodes: Nodes,
    private readonly imagesOn: (node: NodeEngine) => Images,
    private readonly settings: RegistrySettings,
  ) {}

  async repository(appId: string): Promise<string> {
    const prefix = this.settings.address ?? `${await this.homeAddress()}:${this.port}`;
    return `${prefix}/${this.nodes.home.engine.names.published(appId)}`;
  }

  async image(appId: string, artifactId: string): Promise<string> {
    return `${await this.repository(appId)}:${artifactId}`;
  }

  authFor(image: string): Docker.AuthConfig {
    return { ...this.settings.login, serveraddress: canonicalRegistry(registryOf(image)) };
  }

  async push(owner: Owner, artifactId: string, signal: AbortSignal): Promise<void> {
    const image = await this.image(owner.appId, artifactId);
    const request = { owner, artifactId, image, registries: this.logins(image), log: quiet, signal };
    if (!this.settings.address) await this.ensureOwn(signal);
    for (; ; await sleep(second / 4, signal)) {
      const mayBeStarting = Date.now() - this.startedAt < startPatienceMs;
      try {
        return void (await this.nodes.home.runtime.exportImage(request));
      } catch (error) {
        if (!mayBeStarting || signal.aborted) throw error;
      }
    }
  }

  /** Puts the artifact on the node under two names: the registry's, which services use, and the runtime's own. */
  async deliver(node: NodeEngine, owner: Owner, artifactId: string, signal: AbortSignal): Promise<void> {
    const { docker, names } = node.engine;
    const [images, repository] = [this.imagesOn(node), await this.repository(owner.appId)];
    const [published, own] = [`${repository}:${artifactId}`, names.image(owner.appId, artifactId)];
    const source = (await images.find(own)) ? own : published;
    const pull = (): Promise<void> =>
      images.pull(published, { registries: this.logins(published), log: quiet, signal });
    if (source === published && !(await images.find(published)))
      await pull().catch(() => this.push(owner, artifactId, signal).then(pull));
    const repo = source === own ? repository : names.repository(owner.appId);
    await node.engine.call(() => docker.getImage(source).tag({ repo, tag: artifactId }));
  }

  /** Removes a node's copies of the app's other artifacts. One that a container uses stays. */
  async clearNode({ engine }: NodeEngine, appId: string, kept: string[]): Promise<void> {
    const repository = await this.repository(appId);
    await engine.call(async () => {
      const found = await engine.docker.listImages({ filters: { reference: [repository] } });
      for (const tag of found.flatMap(({ RepoTags }) => RepoTags ?? [])) {
        if (tag.startsWith(`${repository}:`) && !kept.includes(tag.slice(repository.length + 1)))
          await tolerating([404, 409], engine.docker.getImage(tag).remove());
      }
    });
  }

  /** A registry can collect garbage only while nobody writes to it, and emptying it frees the space more simply. */
  async emptyIfLarge(signal: AbortSignal): Promise<void> {
    const { engine, runtime } = this.nodes.home;
    if (this.settings.address) return;
    const surveys = await surveyStores({ tasks: runtime.tasks, owner: ownId, signal }, [ownId]);
    if ((surveys.get(ownId)?.bytes ?? 0) < maxOwnBytes) return;
    await removeContainer(engine, engine.names.container(ownId));
    await runtime.tasks.removeStore(ownId);
  }

  /** Fixed for one installation, and seldom the same for two. */
  private get port(): number {
    const { installationId } = this.nodes.home.engine.names;
    return this.settings.port ?? 15_000 + (parseInt(sha256(installationId).slice(0, 6), 16) % 4000);
  }

  private logins(image: string): RegistryLogins {
    const { login } = this.settings;
    return new Map(login && [[canonicalRegistry(registryOf(image)), login]]);
  }

  private async homeAddress(): Promise<string> {
    const home = await this.nodes.find(null);
    if (!home || home.obstacle?.includes("is public"))
      throw failure(
        "Keelson's own registry speaks plain HTTP, and the manager's address is public. Start the swarm on a private address or the mesh, or set KEELSON_REGISTRY.",
      );
    return home.address;
  }

  private ensureOwn(signal: AbortSignal): Promise<void> {
    const started = this.starting.then(() => this.startOwn(signal));
    this.starting = started.catch(quiet);
    return started;
  }

  private async startOwn(signal: AbortSignal): Promise<void> {
    const { engine } = this.nodes.home;
    const name = engine.names.container(ownId);
    const container = engine.docker.getContainer(name);
    const binding = { HostIp: await this.homeAddress(), HostPort: String(this.port) };
    const revision = sha256(JSON.stringify([this.settings, binding]));
    const found = await engine.call(() => tolerating([404], container.inspect()));
    if (found?.State.Running && found.Config.Labels[labels.revision] === revision) return;

    const { image, login } = this.settings;
    await this.imagesOn(this.nodes.home).ensure(image, signal);
    await removeContainer(engine, name);
    const _body: Docker.ContainerCreateOptions = {
      Image: image,
      Env: [
        // Version 3 would otherwise log, again and again, that it finds no collector for its traces.
        "OTEL_TRACES_EXPORTER=none",
        "REGISTRY_AUTH=htpasswd",
        "REGISTRY_AUTH_HTPASSWD_REALM=Keelson",
        "REGISTRY_AUTH_HTPASSWD_PATH=/htpasswd",
      ],
      Labels: { ...engine.names.labels(), [labels.revision]: revision },
      ExposedPorts: { [`${innerPort}/tcp`]: {} },
      HostConfig: {
        ...confinement(),
        Mounts: [storeMount(engine.names, ownId, "/var/lib/registry")],
        PortBindings: { [`${innerPort}/tcp`]: [binding] },
        RestartPolicy: { Name: "unless-stopped" },
        LogConfig: { Type: "json-file", Config: { "max-size": "5m" } },
      },
    };
    await engine.call(() =>
      engine.docker.createContainer({ _query: { name }, _body } as Docker.ContainerCreateOptions),
    );
    // The registry checks the hash at every request, and a random password needs no slow one.
    const hash = await (await import("bcryptjs")).hash(login?.password ?? "", 4);
    await putEntries(engine, container, "/", [
      { name: "htpasswd", content: `${login?.username}:${hash}\n`, mode: 0o444 },
    ]);
    await engine.call(() => container.start());
    this.startedAt = Date.now();
  }
}
