// Holds the API's real answers to the document that it serves.
import { Ajv2020 } from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import { send } from "./http";

interface Exchange {
  method: string;
  path: string;
  status: number;
  body: unknown;
}

type Paths = Record<string, Record<string, { responses: Record<string, { content?: object }> }>>;

let loaded: { ajv: Ajv2020; paths: Paths } | undefined;

/** The document lets objects gain fields, so that clients do. Here a field that it lacks is a fault. */
function closed(node: unknown, isPart = false): unknown {
  if (Array.isArray(node)) return node.map((one) => closed(one, isPart));
  if (!node || typeof node !== "object") return node;
  const entries = Object.entries(node).map(([key, value]) => [
    key,
    closed(value, key === "allOf" || key === "schemas" || (isPart && !("type" in node))),
  ]);
  const isWhole = !isPart && ("$ref" in node || "allOf" in node || ("properties" in node && "type" in node));
  return { ...Object.fromEntries(entries), ...(isWhole && { unevaluatedProperties: false }) };
}

async function load(url: string): Promise<typeof loaded> {
  const answer = await send(`${url}/api/openapi.json`).catch(() => undefined);
  // A test may have stopped the control plane just now.
  if (answer?.status !== 200) return undefined;
  const { paths, components } = JSON.parse(answer.text);
  const ajv = new Ajv2020({ strict: false, validateSchema: false });
  addFormats(ajv);
  ajv.addSchema(closed({ paths, components }) as object, "api");
  return { ajv, paths };
}

/** For a test that goes on with another version, which serves another document. */
export function forgetDocument(): void {
  loaded = undefined;
}

export async function checkAnswer(url: string, { method, path, status, body }: Exchange): Promise<void> {
  // Pages of the edge and streams have no schema.
  if (body === undefined && status !== 204) return;
  loaded ??= await load(url);
  if (!loaded) return;
  const { ajv, paths } = loaded;
  const verb = method.toLowerCase();
  const template = Object.keys(paths)
    .sort()
    .find(
      (one) => paths[one]?.[verb] && new RegExp(`^${one.replace(/\{\w+\}/g, "[^/?]+")}/?(\\?|$)`).test(path),
    );
  if (!template) return;
  const key = status < 400 ? String(status) : "default";
  if (!paths[template]?.[verb]?.responses[key])
    throw new Error(`${method} ${template} does not describe ${status}.`);
  if (status === 204) return;
  const pointer = ["paths", template, verb, "responses", key, "content", "application/json", "schema"];
  const validate = ajv.getSchema(
    `api#/${pointer.map((part) => encodeURIComponent(part.replaceAll("/", "~1"))).join("/")}`,
  );
  if (!validate?.(body))
    throw new Error(`${method} ${template} differs from the document: ${JSON.stringify(validate?.errors)}`);
}
