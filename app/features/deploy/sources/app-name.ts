import { toStorable } from "~/base/text";

/** A default name for an app, derived from its source. */
export function nameFromSource(source: string): string {
  const last =
    source
      .replace(/^[\w.-]+@[^/]*:/, "")
      .replace(/\/+$|\/?\.git\/*$/, "")
      .split("/")
      .at(-1) ?? "";
  return (
    toStorable(
      last
        .replace(/[:@].*/, "")
        .slice(0, 50)
        .trim(),
    ) || "app"
  );
}
