import { randomUUID } from "node:crypto";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { listen } from "./http";

interface Account {
  id: number;
  email: string;
  verified: boolean;
}

const client = { id: "test-client", secret: "test-secret" };

/** Google's and GitHub's sign-in, by their documented rules: exact redirect, single-use code, their own refusals. */
export class OAuthServer {
  url = "";
  account: Account = { id: 1, email: "grace@example.com", verified: true };
  fault: "refuses" | "breaks" | "hangs" | undefined;
  private readonly grants = new Map<string, { account: Account; redirect: string; scope: string }>();

  static async start(): Promise<OAuthServer> {
    const server = new OAuthServer();
    server.url = `http://127.0.0.1:${await listen(createServer((request, response) => void server.answer(request, response)))}`;
    return server;
  }

  get settings(): Record<string, string> {
    const of = (name: string) => ({
      [`KEELSON_${name}_URL`]: this.url,
      [`KEELSON_${name}_CLIENT_ID`]: client.id,
      [`KEELSON_${name}_CLIENT_SECRET`]: client.secret,
    });
    return { ...of("GOOGLE"), ...of("GITHUB") };
  }

  /** Where the provider sends the browser once the user has answered. */
  returnAddress(authorization: string, answer: "allow" | "deny" = "allow"): string {
    const query = new URL(authorization, this.url).searchParams;
    const redirect = query.get("redirect_uri") ?? "";
    if (query.get("client_id") !== client.id || query.get("response_type") !== "code")
      throw new Error("A malformed authorization request.");
    const code = randomUUID();
    this.grants.set(code, { account: this.account, redirect, scope: query.get("scope") ?? "" });
    return `${redirect}?${new URLSearchParams({ state: query.get("state") ?? "", ...(answer === "allow" ? { code } : { error: "access_denied" }) })}`;
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const path = request.url?.split("?")[0];
    const json = (status: number, body: unknown) =>
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    if (path === "/o/oauth2/v2/auth" || path === "/login/oauth/authorize") {
      const link = (answer: "allow" | "deny") =>
        `<a href="${this.returnAddress(request.url ?? "", answer).replaceAll("&", "&amp;")}">${answer}</a>`;
      return response.writeHead(200, { "content-type": "text/html" }).end(`${link("allow")} ${link("deny")}`);
    }
    if (path === "/token" || path === "/login/oauth/access_token") {
      if (this.fault === "hangs") return undefined;
      const form = new URLSearchParams(await text(request));
      const grant = this.grants.get(form.get("code") ?? "");
      this.grants.delete(form.get("code") ?? "");
      const isGood =
        grant?.redirect === form.get("redirect_uri") &&
        form.get("client_secret") === client.secret &&
        this.fault !== "refuses";
      const token = randomUUID();
      if (isGood) this.grants.set(`Bearer ${token}`, grant);
      if (path === "/token")
        return isGood
          ? json(200, { access_token: token, token_type: "Bearer" })
          : json(400, { error: "invalid_grant" });
      const answer: Record<string, string> = isGood
        ? { access_token: token }
        : { error: "bad_verification_code" };
      return request.headers.accept === "application/json"
        ? json(200, answer)
        : response.end(new URLSearchParams(answer).toString());
    }
    const grant = this.grants.get(request.headers.authorization ?? "");
    if (!grant || this.fault === "breaks") return json(grant ? 500 : 401, { message: "No." });
    const { id, email, verified } = grant.account;
    if (path === "/oauth2/v3/userinfo")
      return json(200, {
        sub: String(id),
        name: "Grace",
        ...(grant.scope.includes("email") && { email, email_verified: verified }),
      });
    if (path === "/api/v3/user") return json(200, { id, login: "grace", name: null, email: null });
    if (path === "/api/v3/user/emails" && grant.scope.includes("user:email"))
      return json(200, [{ email, verified, primary: true }]);
    return json(404, { message: "Not Found" });
  }
}
