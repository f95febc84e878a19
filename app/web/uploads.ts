import { Readable } from "node:stream";
import type { ReadableStream } from "node:stream/web";
import { Busboy } from "@fastify/busboy";
import { data, redirect, type ActionFunctionArgs } from "@remix-run/node";
import { isUserError, statusOfCode, UserError } from "~/base/errors";
import { findUploadTarget, uploadData } from "~/features/backups/restores/uploads";
import { planIn } from "~/features/control/change-plans/plan";
import { withLabels } from "~/ui/faults";
import type { FormResult } from "~/ui/form";
import { paths } from "~/ui/paths";
import { signedIn } from "./pages";
import { visitOf } from "./visit";

const broken = (): UserError =>
  new UserError("validation_failed", "The upload broke off. Send the file again.");

async function* chunksOf(file: Readable | undefined): AsyncGenerator<Uint8Array> {
  try {
    yield* (file ?? []) as AsyncIterable<Uint8Array>;
  } catch (error) {
    throw isUserError(error) ? error : broken();
  }
}

/** The first file of a multipart form, as it arrives, and the plan's digest before it. It throws if the form breaks off. */
async function readUpload({
  headers,
  body,
}: Request): Promise<{ plan?: string; bytes: AsyncIterable<Uint8Array> }> {
  const type = headers.get("content-type") ?? "";
  if (!body || !/^multipart\/form-data;.*boundary=/i.test(type)) return { bytes: chunksOf(undefined) };
  const form = new Busboy({
    headers: { "content-type": type },
    limits: { files: 1, fields: 1, fieldSize: 100 },
  });
  const source = Readable.fromWeb(body as ReadableStream);
  let plan: string | undefined;
  const file = await new Promise<Readable | undefined>((resolve) => {
    let found: Readable | undefined;
    const giveUp = (): void => (found?.destroy(broken()), resolve(undefined));
    form.on("field", (name, value) => (plan = name === "plan" ? value : undefined));
    form.on("file", (_name, stream) => resolve((found = stream.on("error", () => undefined))));
    source.on("error", giveUp).pipe(form.on("error", giveUp).on("finish", () => resolve(undefined)));
  });
  return { plan, bytes: chunksOf(file) };
}

type Refusal = ReturnType<typeof data<Pick<FormResult, "error" | "plan">>>;

/** Not a `pageAction`, which would read the whole form into memory. */
export function uploadAction(
  kind: "volume" | "database",
): (args: ActionFunctionArgs) => Promise<Response | Refusal> {
  return async (args) => {
    try {
      const { platform, actor, id, request } = await signedIn(visitOf(args));
      // Nothing is read of a sender who could not use it.
      await findUploadTarget(platform, actor, kind, id);
      const { plan, bytes } = await readUpload(request);
      return redirect(paths.operation(await uploadData(platform, actor, kind, id, bytes, { plan })));
    } catch (error) {
      if (!isUserError(error)) throw error;
      return data(
        { error: withLabels(error.message, error.fields), plan: planIn(error) },
        { status: statusOfCode[error.code] },
      );
    }
  };
}
