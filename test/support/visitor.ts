import type { Json } from "./client";
import { send, type Answer } from "./http";

/** Pages and forms without a browser: it keeps cookies, and follows no redirect. */
export class Visitor {
  readonly cookies = new Map<string, string>();

  constructor(
    readonly url: string,
    private readonly headers: Record<string, string> = {},
  ) {}

  get cookie(): string {
    return [...this.cookies].map((pair) => pair.join("=")).join("; ");
  }

  get(path: string): Promise<Answer> {
    return this.send(path, {});
  }

  post(
    path: string,
    form: Record<string, string>,
    headers: Record<string, string> = { origin: this.url },
  ): Promise<Answer> {
    return this.send(
      path,
      { "content-type": "application/x-www-form-urlencoded", ...headers },
      new URLSearchParams(form).toString(),
    );
  }

  /** The API, with this visitor's cookie. */
  async call(method: string, path: string, body?: unknown): Promise<Answer & { body: Json }> {
    const answer = await this.send(
      path,
      { origin: this.url },
      method === "GET" ? undefined : JSON.stringify(body ?? {}),
      method,
    );
    return {
      ...answer,
      body: answer.headers["content-type"]?.includes("json") ? JSON.parse(answer.text) : undefined,
    };
  }

  private async send(
    path: string,
    headers: Record<string, string>,
    body?: string,
    method = body === undefined ? "GET" : "POST",
  ): Promise<Answer> {
    const all = { ...this.headers, ...(this.cookie && { cookie: this.cookie }), ...headers };
    const answer = await send(new URL(path, this.url).href, {
      method,
      headers: all,
      body,
    });
    for (const line of answer.headers["set-cookie"] ?? []) {
      const [, name = "", value = ""] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
      if (value) this.cookies.set(name, value);
      else this.cookies.delete(name);
    }
    return answer;
  }
}
