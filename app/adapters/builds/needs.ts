/** A variable that the project seems to need. */
export interface NeededVariable {
  name: string;
  /** Where that was seen, such as ".env.example". */
  source: string;
  /** The app is known not to work without it. */
  isRequired: boolean;
  description?: string;
  /** A value that the project suggests. */
  example?: string;
  /** The form of a random value, if any such value will do. */
  generator?: "hex" | "laravel-key";
}

export interface Needs {
  variables: NeededVariable[];
}

export async function needsOf(_: unknown, variables: NeededVariable[]): Promise<Needs> {
  return { variables };
}
