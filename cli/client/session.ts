import path from "node:path";
import { failure } from "~/base/errors";
import type { AppView } from "~/features/apps/apps/view-schemas";
import { paint, Terminal, type Tone } from "../terminal";
import { Api } from "./api";
import { findConnection } from "./connection";

export interface CommonOptions {
  json?: boolean;
  app?: string;
}

/** What every client command works with. */
export class Session {
  readonly out: Terminal;

  private constructor(
    readonly api: Api,
    readonly options: CommonOptions,
  ) {
    this.out = new Terminal(options.json);
  }

  static async open(options: CommonOptions): Promise<Session> {
    return new Session(new Api(await findConnection()), options);
  }

  async findApp(name: string): Promise<AppView | undefined> {
    const apps = await this.api.list<AppView>("/api/apps");
    return apps.find((app) => app.id === name || app.name.toLowerCase() === name.toLowerCase());
  }

  /** The app that `--app` names, or else the one that is named like the current folder. */
  async app(): Promise<AppView> {
    const name = this.options.app || path.basename(process.cwd());
    const app = await this.findApp(name);
    if (app) return app;
    throw failure(`There is no app called "${name}". Choose one with --app; keelson apps lists them.`);
  }
}

const tones: Record<string, Tone> = {
  running: "good",
  live: "good",
  succeeded: "good",
  verified: "good",
  valid: "good",
  failed: "bad",
  safe: "good",
  in_trouble: "bad",
  damaged: "bad",
  failed_test: "bad",
  lost: "bad",
  crashed: "bad",
  deploying: "busy",
  pending: "busy",
};

export function status(word: string): string {
  const tone = tones[word];
  return tone ? paint(tone, word) : word;
}

export function time(iso: string | null): string {
  return iso ? `${iso.slice(0, 16).replace("T", " ")} UTC` : "-";
}
