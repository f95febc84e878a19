// `buildImage` closes its BuildKit session only when a build ends by itself, so a cancelled build would leak it.
declare module "dockerode/lib/session.js" {
  import type Docker from "dockerode";

  export default function withSession(
    docker: Docker,
    auth: { username: string; password: string } | undefined,
    handler: (error: Error | null, sessionId: string, close: () => void) => void,
  ): void;
}
