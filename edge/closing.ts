// Closes visitors' connections without losing a response that is still being sent.
import type { Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";

/** A visitor who has finished sending looks like one who has disconnected, so the app gets this long to respond. */
const halfClosedMs = 2000;
const lingerMs = 5000;

/** Closing a socket with unread bytes sends a reset, and the visitor may then lose the response (RFC 9112, 9.6). */
export function closeGracefully(socket: Socket): void {
  socket.end().setTimeout(lingerMs, () => socket.destroy());
}

function onVisitorEnd(this: Socket): void {
  this.setTimeout(halfClosedMs);
}

/** By default Node drops a request once its sender has shut its half of the connection, as `nc` does. */
export function answerHalfClosed(server: Server): void {
  Object.assign(server, { httpAllowHalfOpen: true });
  // The server emits the same connection again after each declined upgrade, so avoid adding the listener twice.
  const watch = (socket: Socket): unknown => socket.off("end", onVisitorEnd).on("end", onVisitorEnd);
  server.on("connection", watch).on("secureConnection", watch);
}

/** The answer that is being written to a connection. Node's own handler of client errors reads the same property. */
export function answerInProgress(socket: Socket): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

/** Calls back once the requests that came earlier on the connection are answered, unless it ends first. */
export function afterEarlierAnswers(socket: Socket, callback: () => void): void {
  if (!socket.writable) return;
  const earlier = answerInProgress(socket);
  if (earlier) earlier.once("close", () => afterEarlierAnswers(socket, callback));
  else callback();
}
