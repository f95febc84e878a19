// Reads an image's configuration from its registry, without its layers. The engine's API has no call for that.
import { json } from "node:stream/consumers";
import * as z from "zod";
import { limitedTo } from "~/base/system/streams";
import { basicCredentials } from "~/base/text";
import type { Site } from "../git-hosts/host";
import { canonicalRegistry, registryOf, type RegistryLogins } from "./registries";

const maxMebibytes = 4;
const accept = [
  "oci.image.index.v1",
  "oci.image.manifest.v1",
  "docker.distribution.manifest.list.v2",
  "docker.distribution.manifest.v2",
]
  .map((kind) => `application/vnd.${kind}+json`)
  .join(", ");

const digest = z.string().regex(/^\w+:[0-9a-f]+$/);
const manifestSchema = z.object({
  config: z.object({ digest }).optional(),
  manifests: z.array(z.object({ digest, platform: z.object({ os: z.string() }).optional() })).optional(),
});
const configSchema = z.object({ config: z.object({ Volumes: z.record(z.string(), z.unknown()).nullish() }) });
const tokenSchema = z.object({ token: z.string().optional(), access_token: z.string().optional() });

/** Where the registry's API has the image, by the rules of `docker pull`. */
export function locateImage(image: string): { base: string; reference: string } {
  const host = registryOf(image);
  const [name = "", pinned] = (host ? image.slice(host.length + 1) : image).split("@");
  const [repository = "", tag = "latest"] = name.split(":");
  const reference = pinned ?? tag;
  if (!host || canonicalRegistry(host) === canonicalRegistry())
    return {
      base: `https://registry-1.docker.io/v2/${repository.includes("/") ? "" : "library/"}${repository}`,
      reference,
    };
  const scheme = /^(localhost|127(\.\d+){3})(:|$)/.test(host) ? "http" : "https";
  return { base: `${scheme}://${host}/v2/${repository}`, reference };
}

async function bodyOf(response: Response): Promise<unknown> {
  const body = await json(
    limitedTo(maxMebibytes, response.body, () => new Error("The answer is too large.")),
  );
  if (!response.ok) throw new Error(`The registry answered ${response.status}.`);
  return body;
}

/** The paths of the image's `VOLUME` instructions. */
export async function volumesInRegistry(
  fetch: Site["fetch"],
  image: string,
  logins: RegistryLogins | undefined,
  signal: AbortSignal,
): Promise<string[]> {
  const { base, reference } = locateImage(image);
  const login = logins?.get(canonicalRegistry(registryOf(image)));
  const basic = login && { authorization: `Basic ${basicCredentials(login.username, login.password)}` };
  let access: Record<string, string> | undefined;

  async function answer(challenge: string): Promise<Record<string, string>> {
    if (!/^bearer /i.test(challenge)) return basic ?? {};
    const parameter = (name: string): string => new RegExp(`${name}="([^"]*)"`).exec(challenge)?.[1] ?? "";
    const realm = new URL(parameter("realm"));
    if (base.startsWith("https:") && realm.protocol !== "https:")
      throw new Error("The login would not be encrypted.");
    for (const name of ["service", "scope"]) realm.searchParams.set(name, parameter(name));
    const { token, access_token } = tokenSchema.parse(
      await bodyOf(await fetch(realm.href, { headers: basic, signal })),
    );
    return { authorization: `Bearer ${token ?? access_token}` };
  }

  async function get(path: string): Promise<unknown> {
    const response = await fetch(`${base}/${path}`, { headers: { accept, ...access }, signal });
    if (response.status !== 401 || access) return bodyOf(response);
    await response.body?.cancel();
    access = await answer(response.headers.get("www-authenticate") ?? "");
    return get(path);
  }

  let manifest = manifestSchema.parse(await get(`manifests/${reference}`));
  // The platforms of one image come from one Dockerfile, so any of them will do.
  const linux = manifest.manifests?.find(({ platform }) => platform?.os === "linux");
  if (linux) manifest = manifestSchema.parse(await get(`manifests/${linux.digest}`));
  if (!manifest.config) throw new Error("The image has no variant for Linux.");
  return Object.keys(configSchema.parse(await get(`blobs/${manifest.config.digest}`)).config.Volumes ?? {});
}
