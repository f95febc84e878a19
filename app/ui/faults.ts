// The API names a fault by its field's path, such as `watch_paths.1`. A page puts it beside the field, or names its label.

/** The fields whose label is more than their name with spaces. */
const labels: Record<string, string> = {
  app_id: "App",
  app_ids: "Apps",
  body: "The form",
  cluster_id: "Deploy to",
  confirm: "Confirmation",
  cpus: "CPUs",
  cron: "When",
  drill: "Restore tests",
  destination_id: "Destination",
  destination_ids: "Destinations",
  env: "Variables",
  erase: "Empty value",
  excludes: "Exclude",
  git_account_id: "Git account",
  lfs: "Git LFS",
  memory_mb: "Memory",
  output_dir: "Output folder",
  plan_id: "Plan",
  q: "Search",
  repo_url: "Repository address",
  repository: "Storage location",
  root_dir: "Root folder",
  ssh_private_key: "SSH private key",
  url: "URL",
  vars: "Variables",
  watch_paths: "Watched paths",
};

const isIndex = (part: string): boolean => /^\d+$/.test(part);

export function labelOf(path: string): string {
  // A place in a file, such as "line 4, apps[0].port", is named as the user wrote it.
  if (/^line \d/.test(path)) return path;
  const [first = "", ...rest] = path.split(".");
  const words = first.replaceAll("_", " ");
  const label =
    (Object.hasOwn(labels, first) && labels[first]) || words.replace(/^./, (c) => c.toUpperCase());
  // Upper case marks a name that the user chose, such as a variable's.
  const parts = rest.map((part) =>
    isIndex(part) ? `number ${Number(part) + 1}` : /[A-Z]/.test(part) ? part : part.replaceAll("_", " "),
  );
  return [label, ...parts].join(", ");
}

/** An error's message, with labels in place of the paths that `fieldsError` puts before each fault. */
export function withLabels(message: string, fields: Record<string, string> = {}): string {
  return Object.entries(fields).reduce(
    (text, [path, fault]) => text.replace(`${path}: ${fault}`, () => `${labelOf(path)}: ${fault}`),
    message,
  );
}

/** Moves a fault in one item of a list, such as `watch_paths.1`, to the field that the list was typed in. */
export function besideFields(
  faults: Record<string, string>,
  form: Record<string, string>,
): Record<string, string> {
  const placed = new Map<string, string>();
  for (const [path, fault] of Object.entries(faults)) {
    const [, list = "", index] = /^(.+)\.(\d+)$/.exec(path) ?? [];
    const typed = Object.hasOwn(form, list) && !Object.hasOwn(form, path) ? form[list] : undefined;
    if (typed === undefined) placed.set(path, fault);
    else if (!placed.has(list)) {
      // Blank lines are no items, but they do count as lines.
      const lines = typed.split("\n").flatMap((line, at) => (line.trim() ? [at + 1] : []));
      const line = lines.length > 1 ? lines[Number(index)] : undefined;
      placed.set(list, line ? `Line ${line}: ${fault}` : fault);
    }
  }
  return Object.fromEntries(placed);
}
