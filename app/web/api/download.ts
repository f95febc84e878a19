import type { Logger } from "~/base/system/logging";
import type { Download } from "~/features/endpoint";
import { errorResponse } from "./errors";

export function downloadResponse({ name, content }: Download, mediaType: string): Response {
  const plainName = name.replace(/[^\w.-]+/g, "-");
  const exactName = encodeURIComponent(name).replace(
    /['()*]/g,
    (sign) => `%${sign.charCodeAt(0).toString(16)}`,
  );
  const chunks = content[Symbol.asyncIterator]() as AsyncIterator<Uint8Array, undefined>;
  // One chunk at a time, so that a slow reader costs no memory.
  const body = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const { value } = await chunks.next();
      if (value) controller.enqueue(value);
      else controller.close();
    },
    cancel: async () => void (await chunks.return?.()),
  });
  return new Response(body, {
    headers: {
      "content-type": mediaType.startsWith("text/") ? `${mediaType}; charset=utf-8` : mediaType,
      "content-disposition": `attachment; filename="${plainName}"${plainName === name ? "" : `; filename*=UTF-8''${exactName}`}`,
    },
  });
}

/** For a route with no page on which to show a refusal. */
export function attachment(name: string, text: Promise<string>, log: Logger): Promise<Response> {
  const headers = {
    "content-type": "application/octet-stream",
    "content-disposition": `attachment; filename="${name}"`,
  };
  return text.then(
    (content) => new Response(content, { headers }),
    (error: unknown) => errorResponse(error, log),
  );
}
