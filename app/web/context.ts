import type { Device } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";

/** What the server hands to every loader and action. */
export interface RequestContext extends Device {
  platform: Platform;
  /** Added to the response, however Remix comes to build it. */
  responseHeaders: Headers;
  /** Marks this response's own scripts for the content security policy. */
  nonce: string;
}

declare module "@remix-run/node" {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merged into Remix's own interface
  interface AppLoadContext extends RequestContext {}
}

declare module "@remix-run/server-runtime" {
  interface Future {
    v3_singleFetch: true;
  }
}
