import { fieldsError } from "~/base/input/validation";
import type { Channel, FormField } from "./channel";

function encoded(name: string, { isPath }: FormField, value: string): string {
  if (name === "url") return value;
  // People paste a server's address as their browser shows it.
  if (name === "host") return value.replace(/^[a-z]+:\/\/|\/+$/gi, "");
  const parts = isPath ? value.split(/[,/]/).map((part) => part.trim()) : [value];
  return parts.filter(Boolean).map(encodeURIComponent).join("/");
}

/** Makes a channel's URL from what was typed into its form. */
export function buildUrl({ template, fields }: Channel, typed: Record<string, string | undefined>): string {
  const valueOf = (name: string): string => typed[name]?.trim() ?? "";
  const missing = Object.entries(fields).filter(([name, { optional }]) => !optional && !valueOf(name));
  if (missing.length > 0)
    throw fieldsError(Object.fromEntries(missing.map(([name]) => [name, "Fill this in."])));
  const fill = (part: string): string =>
    Object.entries(fields).reduce(
      (text, [name, field]) => text.replace(`{${name}}`, () => encoded(name, field, valueOf(name))),
      part,
    );
  const [address = "", query = ""] = template.split("?");
  const options = query
    .split("&")
    .map(fill)
    .filter((option) => option && !option.endsWith("="));
  if (/^http:/i.test(valueOf("host"))) options.push("disabletls=yes");
  return [fill(address), options.join("&")].filter(Boolean).join("?");
}
