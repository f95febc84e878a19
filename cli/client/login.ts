import { text } from "node:stream/consumers";
import { ask, Terminal } from "../terminal";
import { Api } from "./api";
import {
  checkedToken,
  forgetConnection,
  isLoopback,
  loginFile,
  originOf,
  saveConnection,
} from "./connection";
import type { CommonOptions } from "./session";

export interface Me {
  user: { email: string };
  workspace: { name: string };
}

/** The token is never taken as an argument, because that would show in the process list and the shell's history. */
export async function login(address: string, { json }: CommonOptions): Promise<void> {
  const out = new Terminal(json);
  const url = originOf(address);
  if (url.startsWith("http:") && !isLoopback(url))
    out.note(`Warning: ${url} is plain HTTP, so the network between can read the token.`);
  if (process.stdin.isTTY) out.note(`Make a token at ${url}/settings/tokens`);
  const token = checkedToken(
    await (process.stdin.isTTY ? ask("Token: ", { hidden: true }) : text(process.stdin)),
  );
  const { user, workspace } = await new Api({ url, token }).call<Me>("GET", "/api/me");
  await saveConnection({ url, token });
  out.result(
    { url, user, workspace },
    `Logged in to ${url} as ${user.email}, in the workspace ${workspace.name}. The token is in ${loginFile}.`,
  );
}

export async function logout({ json }: CommonOptions): Promise<void> {
  await forgetConnection();
  new Terminal(json).result({}, "Logged out. The token itself works until you revoke it under Settings.");
}
