import { toStorable } from "~/base/text";

/** Raised when a recipe changes in a way that could break an app which builds with the earlier one. */
export const latestRecipeVersion = 2;

/** What detection tells the user, in whole sentences. */
export interface BuildNotes {
  /** What was detected, and why. */
  reasons: string[];
  /** What the repository has and the build does not use. */
  ignored: string[];
  /** What may not work as its author expects. */
  warnings: string[];
  /** What the app's recipe version gets wrong, and the latest does not. */
  outdated: string[];
}

/** More would not be read, and a repository could make any number. */
const maxNotesOfKind = 30;
const maxNoteLength = 500;

/** Collects the notes of one detection, and says which version of the recipes it follows. */
export class Findings {
  readonly notes: BuildNotes = { reasons: [], ignored: [], warnings: [], outdated: [] };
  /** The names in .tool-versions or mise's files that the recipe has looked up. */
  readonly suppliedTools = new Set<string>();
  /** The files of other platforms that something was taken from. */
  readonly usedFiles = new Set<string>();

  constructor(private readonly recipeVersion: number) {}

  /** False for an app that must go on building as it did with version 1. Use `corrects` where that was wrong. */
  get isLatest(): boolean {
    return this.recipeVersion >= latestRecipeVersion;
  }

  /** Whether to correct a fault of version 1. If the app stays on that version, its page shows the fault. */
  corrects(fault: string): boolean {
    if (!this.isLatest) this.add("outdated", fault);
    return this.isLatest;
  }

  explain(reason: string): void {
    this.add("reasons", reason);
  }

  ignore(what: string): void {
    this.add("ignored", what);
  }

  warn(warning: string): void {
    this.add("warnings", warning);
  }

  private add(kind: keyof BuildNotes, text: string): void {
    // Notes quote the repository's files, and are shown in terminals.
    const note = toStorable(text.replace(/\p{Control}+/gu, " ").slice(0, maxNoteLength));
    const list = this.notes[kind];
    if (list.length < maxNotesOfKind && !list.includes(note)) list.push(note);
  }
}
