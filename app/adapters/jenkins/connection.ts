import { text as readText } from "node:stream/consumers";
import type * as z from "zod";
import { failure, isUserError, messageOf, UserError } from "~/base/errors";
import { parseJson } from "~/base/input/json";
import { limitedTo } from "~/base/system/streams";
import { basicCredentials } from "~/base/text";
import { second, withDeadline } from "~/base/time";
import { guardedFetch } from "../guarded-fetch";
import type { AddressGuard } from "../outbound";

const deadlineSeconds = 20;
const maxAnswerMiB = 8;

export interface JenkinsServer {
  /** With no slash at its end. It may have a path. */
  url: string;
  username: string;
  /** An API token or a password. */
  password: string;
}

/** Jenkins is down, slow or starting. Unlike a refusal, this may be temporary. */
export class Outage extends UserError {
  constructor(message: string) {
    super("unavailable", message);
  }
}

export interface Reply {
  status: number;
  headers: Headers;
  text: string;
}

type Reader<T> = (response: Response) => Promise<T>;

async function whole({ status, headers, body }: Response): Promise<Reply> {
  const tooLarge = (): Error =>
    failure(`Jenkins sent more than ${maxAnswerMiB} MiB in one answer. Check its address.`);
  return { status, headers, text: await readText(limitedTo(maxAnswerMiB, body, tooLarge)) };
}

function parsed(text: string): unknown {
  try {
    return parseJson(text, "The answer");
  } catch {
    return undefined;
  }
}

/** A client for one Jenkins. It follows no redirect or address in a response, which may be wrong behind a proxy. */
export class Connection {
  private readonly host: string;

  constructor(
    private readonly server: JenkinsServer,
    private readonly guard: AddressGuard,
    private readonly signal: AbortSignal,
  ) {
    this.host = new URL(server.url).host;
  }

  /** Undefined if it is not found, which is also what Jenkins reports for things that the user may not see. */
  get<T>(path: string, read: Reader<T>): Promise<T | undefined> {
    return this.send(path, {}, async (response) => {
      if (response.status === 404) return undefined;
      if (response.status !== 200) throw this.unexpected(response.status, "read the job");
      return read(response);
    });
  }

  async json<Shape extends z.ZodType>(
    path: string,
    tree: string,
    shape: Shape,
  ): Promise<z.output<Shape> | undefined> {
    const reply = await this.get(`${path}/api/json?${new URLSearchParams({ tree })}`, whole);
    if (!reply) return undefined;
    const result = shape.safeParse(parsed(reply.text));
    if (result.success) return result.data;
    throw failure(
      `${this.host} did not answer as Jenkins does. Check its address, and any proxy in front of it.`,
    );
  }

  /**
   * A password needs a crumb (Jenkins's CSRF token), and an API token does not. Jenkins reveals this only with a 403,
   * after which the request is safe to repeat.
   */
  async post(path: string, form: Record<string, string> = {}): Promise<Reply> {
    const request = { method: "POST", body: new URLSearchParams(form) };
    const reply = await this.send(path, request, whole);
    const headers = reply.status === 403 && (await this.crumb());
    return headers ? this.send(path, { ...request, headers }, whole) : reply;
  }

  unexpected(status: number, wanted: string): UserError {
    const { username } = this.server;
    if (status === 401)
      return failure(
        `Jenkins at ${this.host} refused the credentials of ${username}. An administrator must save a valid API token or password.`,
      );
    if (status === 403 || status === 422)
      return failure(`Jenkins does not let ${username} ${wanted}. Give that user the permission in Jenkins.`);
    if (status >= 300 && status < 400)
      return failure(`${this.host} redirects Keelson elsewhere. Use the address that it leads to.`);
    return failure(`Jenkins answered with HTTP ${status} when asked to ${wanted}. See its own log.`);
  }

  /** A crumb is valid only with the session that it was issued in. */
  private async crumb(): Promise<Record<string, string> | undefined> {
    const reply = await this.get("/crumbIssuer/api/json", whole);
    const { crumb, crumbRequestField: field = "Jenkins-Crumb" } = (parsed(reply?.text ?? "") ??
      {}) as Partial<Record<string, string>>;
    const cookies = reply?.headers.getSetCookie().map((cookie) => cookie.split(";")[0]);
    return crumb ? { [field]: crumb, cookie: cookies?.join("; ") ?? "" } : undefined;
  }

  private async send<T>(
    path: string,
    request: { method?: string; body?: URLSearchParams; headers?: Record<string, string> },
    read: Reader<T>,
  ): Promise<T> {
    const { url, username, password } = this.server;
    const headers = { ...request.headers, authorization: `Basic ${basicCredentials(username, password)}` };
    const reason = new Outage(`Jenkins at ${this.host} did not answer within ${deadlineSeconds} seconds.`);
    return withDeadline({ ms: deadlineSeconds * second, reason, parent: this.signal }, async (signal) => {
      const response = await guardedFetch(this.guard)(new URL(url + path), {
        ...request,
        headers,
        signal,
        redirect: "manual",
      }).catch((error: unknown) => {
        throw isUserError(error) && error.code === "forbidden" ? error : this.outage(error);
      });
      if (response.status >= 500 || response.status === 429)
        throw new Outage(`Jenkins at ${this.host} is down or in trouble (HTTP ${response.status}).`);
      return read(response).catch((error: unknown) => {
        throw isUserError(error) ? error : this.outage(error);
      });
    });
  }

  private outage(cause: unknown): Outage {
    return new Outage(
      `Jenkins at ${this.host} could not be reached (${messageOf(cause)}). Check that it is up.`,
    );
  }
}
