import path from "node:path";
import type Docker from "dockerode";
import { failure } from "~/base/errors";
import { randomLetters } from "~/base/ids";
import type { ImageFacts } from "../runtime";
import { shellArguments } from "../shell";
import { firstEntry } from "./archives";
import { engineMessage, type Engine } from "./engine";
import { staticServerPath } from "./generated-dockerfile";
import type { Images } from "./images";
import { labels } from "./names";
import { removeContainer } from "./removal";
import { examineStart, type ImageFile, type StartConfig } from "./start-program";

const defaultPort = 8080;
const defaultSearchPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const rememberedImages = 1000;
const maxLinks = 8;

const imageIsGone = "This release's image is no longer on the Docker engine. Deploy again to rebuild it.";

type Config = Docker.ContainerInspectInfo["Config"] | Docker.ImageInspectInfo["Config"];

/** The port that an image most likely serves HTTP on. */
function exposedPort(Config: Config): number | undefined {
  const ports = Object.keys(Config?.ExposedPorts ?? {})
    .filter((port) => !/\/(udp|sctp)$/.test(port))
    .map((port) => parseInt(port));
  return (
    [80, 8080, 3000, 8000].find((port) => ports.includes(port)) ??
    ports.sort((a, b) => a - b).find((port) => port > 443) ??
    ports[0]
  );
}

function startConfigOf(Config: Config): StartConfig {
  const entrypoint = [Config?.Entrypoint ?? []].flat();
  return {
    // `ENTRYPOINT [""]` clears that of the base image.
    entrypoint: entrypoint[0] ? entrypoint : [],
    cmd: Config?.Cmd ?? [],
    user: Config?.User ?? "",
    workingDir: Config?.WorkingDir ?? "",
    searchPath: Config?.Env?.find((one) => one.startsWith("PATH="))?.slice(5) ?? defaultSearchPath,
  };
}

/** Reads what a container needs to know of an image. An image never changes, so each is read once. */
export class ImageReader {
  private readonly known = new Map<string, Promise<ImageFacts>>();

  constructor(
    private readonly engine: Engine,
    private readonly images: Images,
  ) {}

  async describe(name: string): Promise<ImageFacts> {
    const image = await this.images.find(name);
    if (!image) throw failure(imageIsGone);
    const facts = this.known.get(image.Id) ?? this.read(name, image);
    if (this.known.size >= rememberedImages) this.known.clear();
    this.known.set(image.Id, facts);
    return facts.catch((error: unknown) => {
      this.known.delete(image.Id);
      throw error;
    });
  }

  private async read(name: string, image: Docker.ImageInspectInfo): Promise<ImageFacts> {
    const Config = image.Os ? image.Config : await this.hiddenConfig(name);
    const config = startConfigOf(Config);
    const [shell, flag, prefix = ""] = shellArguments("");
    const [program, option, script = ""] = config.entrypoint;
    const isOwnCommand = program === shell && option === flag && script.startsWith(prefix);
    const declared = {
      port: exposedPort(Config) ?? defaultPort,
      command: isOwnCommand ? script.slice(prefix.length) : null,
      volumes: Object.keys(Config?.Volumes ?? {}),
      user: config.user,
    };
    // Keelson generated this entry point, so it is simply the app's start command and does no set-up.
    if (isOwnCommand || option === staticServerPath)
      return { ...declared, entrypoint: [], hasShell: true, ownInit: null, fault: null };
    return { ...declared, entrypoint: config.entrypoint, ...(await this.examine(name, config)) };
  }

  /**
   * The containerd store cannot inspect an image whose layers came with another image, though it can run it. So the
   * configuration is read from a container.
   */
  private hiddenConfig(image: string): Promise<Config> {
    return this.withContainer(
      image,
      async (container) => (await this.engine.call(() => container.inspect())).Config,
    );
  }

  private examine(image: string, config: StartConfig): ReturnType<typeof examineStart> {
    const { engine } = this;
    return this.withContainer(image, async (container) => {
      async function read(file: string, links = 0): Promise<ImageFile | undefined> {
        const entry = links <= maxLinks ? await firstEntry(engine, container, file) : undefined;
        if (entry?.type === "symlink")
          return read(path.posix.resolve(path.posix.dirname(file), entry.linkname ?? ""), links + 1);
        return entry && { isExecutable: ((entry.mode ?? 0) & 0o111) > 0, text: entry.content };
      }
      const found = await examineStart(config, read);
      // Check that the container still exists, because a removed one would look like one with no files.
      await engine.call(() => container.inspect());
      return found;
    });
  }

  /** The engine gives access to an image's files only through a container. This container is never started. */
  private async withContainer<T>(
    Image: string,
    work: (container: Docker.Container) => Promise<T>,
  ): Promise<T> {
    const { docker, names } = this.engine;
    const name = names.task(randomLetters(12));
    const options = {
      name,
      Image,
      Labels: { ...names.labels(), [labels.task]: name },
      NetworkDisabled: true,
    };
    const container = await this.engine.call(() =>
      docker.createContainer(options).catch((error: unknown) => {
        // The engine insists on a command, which the image may lack.
        if (!/no command specified/i.test(engineMessage(error))) throw error;
        return docker.createContainer({ ...options, Cmd: [""] });
      }),
    );
    return work(container).finally(() => removeContainer(this.engine, name));
  }
}
