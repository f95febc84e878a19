import { snapTrouble } from "~/adapters/runtimes/docker/snap";
import type { Exit, OpenPort } from "~/adapters/runtimes/runtime";
import { splitMarker } from "~/adapters/runtimes/shell";
import { counted } from "~/base/text";
import type { ProcessSettings } from "../deployments/tables";

/** Completes a sentence that begins with the app or the command. */
export function describeExit({ code, outOfMemory }: Exit, { memoryMb }: ProcessSettings): string {
  if (outOfMemory) return `ran out of memory at its limit of ${memoryMb} MiB (exit code ${code})`;
  return code === null ? "was killed" : `ended with exit code ${code}`;
}

/** What shells, inits and common tools print when a container is not what they expect. The first match counts. */
const knownOutput: [RegExp, string][] = [
  [
    new RegExp(`${splitMarker}: (command )?not found`),
    'The image\'s entry point splits its arguments, so the command did not run. End it with exec "$@", quotes included, or turn off use_entrypoint.',
  ],
  [/docker-init: operation not permitted/, `${snapTrouble.message} ${snapTrouble.fix}`],
  [
    /can only run as pid 1|must be run as PID 1/i,
    "It must be process 1. Turn off the setting init, and leave the start command empty or turn on use_entrypoint.",
  ],
  [
    /\^M|\\r'?[’']?: |\r: /,
    'A script has Windows line endings (CRLF). Save it with LF endings, and keep them with the line "* text=auto eol=lf" in .gitattributes.',
  ],
  [
    /exec format error/i,
    "A program is built for another kind of processor, or a script lacks its #! line. Use an image or a program for this server's architecture.",
  ],
  [
    /no new privileges|effective uid is not 0/i,
    "No program in a container may gain privileges, so sudo and su do not work. Start as root, and change user with gosu, su-exec or setpriv.",
  ],
  [
    /(exec|mknod|socket|ping|capset|setpriv|setcap|audit)\b.*(operation not permitted|permission denied \(are you root)/i,
    "Containers do not get the capabilities NET_RAW, MKNOD and AUDIT_WRITE, nor any that docker run withholds. Do without the program that needs one, or clear its file capabilities with setcap -r.",
  ],
  [
    /can(no|')t fork|fork(: retry)?: Resource temporarily unavailable|pthread_create failed/i,
    "It has reached its limit of processes and threads. Raise that in its settings.",
  ],
  [
    /exec:? \S+ (failed: )?(no such file or directory|executable file not found)|\.sh: not found/i,
    "The program is not in the image, or it is a script whose interpreter is missing or that has Windows line endings (CRLF). Check its path and its first line.",
  ],
  [
    /exec:? \S+ (failed: )?permission denied|\.sh: Permission denied/i,
    "The program is not executable. Run chmod +x on it, and commit that.",
  ],
];

export function adviceOnOutput(lastLines: string[]): string | undefined {
  return knownOutput.find(([pattern]) => lastLines.some((line) => pattern.test(line.slice(0, 500))))?.[1];
}

/** `cause` is what the image or the output has shown. */
export function adviceOnExit({ code, outOfMemory }: Exit, cause?: string): string {
  if (outOfMemory) return "Raise the memory limit in its settings, or make it use less.";
  if (cause && code !== 0) return cause;
  if (code === 0) return "Its start command must keep running in the foreground.";
  return "Fix what its last lines show, then deploy again.";
}

export function listensOnLoopbackOnly(port: number, open: OpenPort[]): boolean {
  const sockets = open.filter((socket) => socket.port === port);
  return sockets.length > 0 && sockets.every((socket) => socket.unreachable);
}

/** Explains why nothing answers on the app's port, given the ports that are open. */
export function explainSilence(port: number, open: OpenPort[] | undefined, seconds: number): string {
  if (listensOnLoopbackOnly(port, open ?? [])) {
    return `The app listens on port ${port} of 127.0.0.1 only, where nothing outside its container can reach it. Make it listen on 0.0.0.0.`;
  }
  if (open?.some((socket) => socket.port === port)) {
    return `The app opened port ${port}, but gave no HTTP answer within ${counted(seconds, "second")}. Check that it serves plain HTTP there, or give it more time in its settings.`;
  }
  const others = [...new Set(open?.map((socket) => socket.port))];
  if (others.length > 0) {
    const alsoLocal = open?.every((socket) => socket.unreachable)
      ? " It must also listen on 0.0.0.0, not 127.0.0.1."
      : "";
    return `Nothing answers on port ${port}, but the app listens on port ${others.join(" and ")}. Make it use the PORT variable, or set its port to ${others[0]} in its settings.${alsoLocal}`;
  }
  return `The app did not listen on port ${port} within ${counted(seconds, "second")}. Make it listen on the PORT variable, or give it more time in its settings. If it takes no requests, make it a worker.`;
}
