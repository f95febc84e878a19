import { basicCredentials } from "~/base/text";
import { readSshAddress, webAddressOf } from "./address";

export interface Login {
  username: string;
  password: string;
}

export interface SshIdentity {
  privateKey: string;
  /** The pinned keys, each as `type base64`. */
  hostKeys: string[];
}

/** How one repository is reached. */
export interface Route {
  /** It may differ from the address that was asked for: an SSH address with no key goes over HTTPS. */
  address: string;
  login?: Login;
  ssh?: SshIdentity;
  /** What to tell the user if the host refuses. */
  advice?: string;
  /** Called when the host denies access. Returns a route with a renewed login, or with better advice. */
  reconsider?(): Promise<Route>;
}

/** Called for each address that git is about to contact, so that a secret is sent only to its own address. */
export type Routes = (address: string) => Promise<Route>;

export const anonymously: Routes = async (address) => {
  const ssh = readSshAddress(address);
  if (!ssh) return { address };
  return {
    address: webAddressOf(ssh),
    advice:
      "This SSH address has no deploy key, so Keelson tried HTTPS. Make a key, or link an account, on the Git page.",
  };
};

export function basicAuthorization({ username, password }: Login): string {
  return `Basic ${basicCredentials(username, password)}`;
}
