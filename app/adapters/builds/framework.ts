import type { Server, StaticSite, Steps } from "./plan";
import type { Project } from "./project";

/** Why no start command could be detected. This is an error only if no Procfile or setting gives one either. */
export interface UnknownStart {
  unknown: string;
}

export interface Description extends Steps {
  serve: Server | StaticSite | UnknownStart;
  /** Runs before the start command, whether that was detected or comes from a Procfile. */
  beforeStart?: string;
}

export interface Framework {
  id: string;
  name: string;
  language: string;
  matches(project: Project): boolean | Promise<boolean>;
  describe(project: Project): Promise<Description>;
}

/** Builds the message from a cause, an optional specific remedy, and the two remedies that work for every app. */
export function unknownStart(cause: string, remedy?: string): UnknownStart {
  const ways = "a Procfile with a web: line, or set a start command in the app's settings";
  return { unknown: remedy ? `${cause} ${remedy}, add ${ways}.` : `${cause} Add ${ways}.` };
}
