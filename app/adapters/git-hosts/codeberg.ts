import * as z from "zod";
import { Api } from "./api";
import { peerOf } from "./exchange";
import { githubStyleClient } from "./github-style";
import type { GitHost } from "./host";
import { oauthMethods } from "./oauth";

const identity = { name: "Codeberg", defaultBaseUrl: "https://codeberg.org" };

export const codeberg: GitHost = {
  id: "codeberg",
  ...identity,
  selfHostedName: "Forgejo or Gitea",
  tokenHelp: (baseUrl) => ({
    url: `${baseUrl}/user/settings/applications`,
    permissions:
      "The scopes read:user, read:organization and write:repository, for private repositories too.",
  }),
  ...oauthMethods(identity, {
    authorizePath: "/login/oauth/authorize",
    tokenPath: "/login/oauth/access_token",
    // Changing these scopes breaks linking for users who have already authorised Keelson: the host refuses different
    // scopes.
    scope: "read:user read:organization write:repository",
    hasPkce: true,
    clientAuthentication: "parameters",
    // `unauthorized_client` can mean either a refresh token that was already used or a wrong client secret.
    refusesGrant: (error, description) =>
      error === "invalid_grant" || (error === "unauthorized_client" && !/client secret/i.test(description)),
  }),
  gitUsername: () => "oauth2",
  connect: (site, { token }) =>
    githubStyleClient(new Api(peerOf(identity, site, [token]), `${site.baseUrl}/api/v1`, `Bearer ${token}`), {
      pageSize: { limit: "50" },
      organisation: z
        .object({ username: z.string(), full_name: z.string().nullish() })
        .transform(({ username, full_name }) => ({ slug: username, name: full_name || username })),
      // Both Forgejo and Gitea know the type `gitea`.
      hookBody: ({ url, secret }) => ({
        type: "gitea",
        active: true,
        events: ["push"],
        config: { url, secret, content_type: "json" },
      }),
      // The host ignores a new secret when a hook is edited.
      editsHooksInPlace: false,
    }),
};
