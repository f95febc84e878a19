import { Readable } from "node:stream";
import type { ReadableStream } from "node:stream/web";
import { Busboy } from "@fastify/busboy";
import { data, redirect, type ActionFunctionArgs } from "@remix-run/node";
import { isUserError, statusOfCode, UserError } from "~/base/errors";
import { uploadData } from "~/features/restores/uploads";
import { withLabels } from "~/ui/faults";
import { paths } from "~/ui/paths";
import { signedIn } from "./pages";
import { visitOf } from "./visit";

/** The first file of a multipart form, as it arrives. It throws if the form breaks off. */
async function* fileOf({ headers, body }: Request): AsyncGenerator<Uint8Array> {
  const type = headers.get("content-type") ?? "";
  if (!body || !/^multipart\/form-data;.*boundary=/i.test(type)) return;
  const broken = new UserError("validation_failed", "The upload broke off. Send the file again.");
  const form = new Busboy({ headers: { "content-type": type }, limits: { files: 1, fields: 0 } });
  const source = Readable.fromWeb(body as ReadableStream);
  const file = await new Promise<Readable | undefined>((resolve) => {
    let found: Readable | undefined;
    const giveUp = (): void => (found?.destroy(broken), resolve(undefined));
    form.on("file", (_name, stream) => resolve((found = stream.on("error", () => undefined))));
    source.on("error", giveUp).pipe(form.on("error", giveUp).on("finish", () => resolve(undefined)));
  });
  try {
    yield* (file ?? []) as AsyncIterable<Uint8Array>;
  } catch (error) {
    throw isUserError(error) ? error : broken;
  }
}

type Refusal = ReturnType<typeof data<{ error: string }>>;

/** Not a `pageAction`, which would read the whole form into memory. */
export function uploadAction(
  kind: "volume" | "database",
): (args: ActionFunctionArgs) => Promise<Response | Refusal> {
  return async (args) => {
    try {
      const { platform, actor, id, request } = await signedIn(visitOf(args));
      return redirect(paths.operation(await uploadData(platform, actor, kind, id, fileOf(request))));
    } catch (error) {
      if (!isUserError(error)) throw error;
      return data({ error: withLabels(error.message, error.fields) }, { status: statusOfCode[error.code] });
    }
  };
}
