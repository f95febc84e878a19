// Decides whether a later surface still serves those who rely on an earlier one.

/** The part of JSON Schema that says which values exist. References have been resolved. */
export interface Schema {
  type?: string | string[];
  const?: unknown;
  enum?: unknown[];
  properties?: Record<string, Schema>;
  required?: string[];
  items?: Schema;
  additionalProperties?: Schema | boolean;
  anyOf?: Schema[];
  oneOf?: Schema[];
  allOf?: Schema[];
}

/** Something that can be called or set. */
export interface Entry {
  takes?: Schema;
  gives?: Schema;
}

/** By name, such as `GET /api/apps`, `keelson deploy` or `setting PORT`. */
export type Surface = Map<string, Entry>;

function merge(one: Schema, other: Schema): Schema {
  return {
    ...one,
    ...other,
    properties: { ...one.properties, ...other.properties },
    required: [...(one.required ?? []), ...(other.required ?? [])],
  };
}

/** A schema as alternatives that each have one type, and at most one value. */
function alternatives({ anyOf, oneOf, allOf, enum: values, ...rest }: Schema): Schema[] {
  const choices = [
    ...(allOf ?? []).map((part) => [part]),
    anyOf,
    oneOf,
    values?.map((value) => ({ const: value, type: value === null ? "null" : rest.type })),
  ];
  let all = [rest.type].flat().map((type): Schema => ({ ...rest, type }));
  for (const choice of choices) {
    const options = choice?.flatMap(alternatives);
    if (options) all = all.flatMap((one) => options.map((option) => merge(one, typed(option, one))));
  }
  return all;
}

function typed(schema: Schema, fallback: Schema): Schema {
  return { ...schema, type: schema.type ?? fallback.type };
}

/** An answer may stop using one of its words, but a request must still be able to say it. */
function isSameKind(before: Schema, now: Schema, side: keyof Entry): boolean {
  const isWidened = side === "takes" && (!now.type || (before.type === "integer" && now.type === "number"));
  const hasValue = side === "gives" || now.const === undefined || now.const === before.const;
  return (before.type === now.type || isWidened) && hasValue;
}

function innerBreaks(before: Schema, now: Schema, side: keyof Entry, place: string): string[] {
  if (!now.type) return [];
  const at = (name: string): string => (place ? `${place}.${name}` : name);
  const requiredOnlyBy = (one: Schema, other: Schema): string[] =>
    (one.required ?? []).filter((name) => !other.required?.includes(name));
  const [valuesBefore, valuesNow] = [before, now].map(({ additionalProperties: values }) =>
    typeof values === "object" ? values : undefined,
  );
  return [
    ...Object.entries(before.properties ?? {}).flatMap(([name, field]) =>
      schemaBreaks(field, now.properties?.[name], side, at(name)),
    ),
    ...(side === "takes"
      ? requiredOnlyBy(now, before).map((name) => `now requires ${at(name)}`)
      : requiredOnlyBy(before, now)
          .filter((name) => now.properties?.[name])
          .map((name) => `no longer always gives ${at(name)}`)),
    ...schemaBreaks(before.items, now.items ?? {}, side, `${place}[]`),
    ...schemaBreaks(valuesBefore, valuesNow, side, at("*")),
  ];
}

/** Each earlier alternative is held against the later one that serves it best. */
function schemaBreaks(
  before: Schema | undefined,
  now: Schema | undefined,
  side: keyof Entry,
  place: string,
): string[] {
  if (!before) return [];
  if (!now) return [`no longer ${side} ${place}`];
  return alternatives(before).flatMap((earlier) => {
    const [best] = alternatives(now)
      .filter((later) => isSameKind(earlier, later, side))
      .map((later) => innerBreaks(earlier, later, side, place))
      .sort((one, other) => one.length - other.length);
    if (best || (side === "gives" && earlier.type === "null")) return best ?? [];
    const kind = earlier.const === undefined ? (earlier.type ?? "anything") : JSON.stringify(earlier.const);
    return [`no longer ${side} ${place} as ${kind}`];
  });
}

/** One sentence for each thing that has gone or has become required. Additions are free. */
export function breaksBetween(before: Surface, now: Surface): string[] {
  const breaks = [...before].flatMap(([name, earlier]) => {
    const later = now.get(name);
    if (!later) return [`${name} is gone`];
    return (["takes", "gives"] as const)
      .flatMap((side) => schemaBreaks(earlier[side], later[side], side, ""))
      .map((fault) => `${name} ${fault}`);
  });
  return [...new Set(breaks)].sort();
}
