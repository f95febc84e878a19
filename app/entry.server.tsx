import { PassThrough } from "node:stream";
import {
  createReadableStreamFromReadable,
  type AppLoadContext,
  type EntryContext,
  type HandleErrorFunction,
} from "@remix-run/node";
import { isRouteErrorResponse, RemixServer } from "@remix-run/react";
import { renderToPipeableStream } from "react-dom/server";
import { Nonce } from "~/ui/nonce";

export const handleError: HandleErrorFunction = (err, { request, context }) => {
  if (request.signal.aborted || isRouteErrorResponse(err)) return;
  context.platform.log.error({ err, path: new URL(request.url).pathname }, "A page failed");
};

export default function renderPage(
  request: Request,
  status: number,
  headers: Headers,
  remix: EntryContext,
  { nonce }: AppLoadContext,
): Promise<Response> {
  headers.set("content-type", "text/html; charset=utf-8");
  return new Promise((resolve, reject) => {
    const page = renderToPipeableStream(
      <Nonce.Provider value={nonce}>
        <RemixServer context={remix} url={request.url} nonce={nonce} />
      </Nonce.Provider>,
      {
        nonce,
        // The whole page at once, since streamed parts need a script to take their places.
        onAllReady: () =>
          resolve(
            new Response(createReadableStreamFromReadable(page.pipe(new PassThrough())), { status, headers }),
          ),
        onShellError: reject,
      },
    );
  });
}
