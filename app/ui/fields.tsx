import { clsx } from "clsx";
import { ChevronRight } from "lucide-react";
import {
  useCallback,
  useId,
  useState,
  type InputHTMLAttributes,
  type ReactElement,
  type ReactNode,
  type TextareaHTMLAttributes,
} from "react";
import { Shown, useFormResult } from "./form";
import { tick } from "./shown";

export const controlClass =
  "w-full rounded-md border border-line-strong bg-surface px-3 placeholder:text-muted/70 aria-invalid:border-bad " +
  "focus-visible:outline-offset-0 disabled:opacity-60";

interface FieldProps {
  name: string;
  label: string;
  hint?: ReactNode;
  /** What is stored. A field that never shows it, as for a secret, leaves this out. */
  value?: string | number | null;
  /** For commands, addresses and other text that is read by machines. */
  code?: boolean;
}

interface Control {
  id: string;
  name: string;
  defaultValue: string;
  "aria-invalid": boolean;
  "aria-describedby": string;
}

function Field({
  field,
  children,
}: {
  field: FieldProps;
  children: (control: Control) => ReactNode;
}): ReactElement {
  const { name, label, hint } = field;
  const id = useId();
  const result = useFormResult();
  const error = result?.fields?.[name];
  const stored = String(field.value ?? "");
  const defaultValue = result?.values?.[name] ?? stored;
  return (
    <div className="min-w-0 space-y-1.5">
      {"value" in field && <Shown name={name} value={stored} />}
      <label htmlFor={id} className="block font-medium">
        {label}
      </label>
      {children({ id, name, defaultValue, "aria-invalid": Boolean(error), "aria-describedby": `${id}-note` })}
      {(error ?? hint) && (
        <p
          id={`${id}-note`}
          role={error ? "alert" : undefined}
          className={clsx("text-xs", error ? "text-bad" : "text-muted")}
        >
          {error ?? hint}
        </p>
      )}
    </div>
  );
}

const asTyped = { autoComplete: "off", autoCapitalize: "off", spellCheck: false };

export function TextField(
  field: FieldProps & Omit<InputHTMLAttributes<HTMLInputElement>, "value">,
): ReactElement {
  const { name: _name, label: _label, hint: _hint, value: _value, code, ...rest } = field;
  const look =
    rest.type === "file"
      ? "py-1.5 file:mr-3 file:font-medium file:text-accent"
      : code && "font-mono text-[13px]";
  return (
    <Field field={field}>
      {({ defaultValue, ...control }) => (
        <input
          {...asTyped}
          {...control}
          defaultValue={rest.type === "file" ? undefined : defaultValue}
          {...rest}
          className={clsx(controlClass, "h-9", look)}
        />
      )}
    </Field>
  );
}

/** For a secret that Keelson stores, which the browser must not fill in with the user's own password. */
export function SecretField(field: Parameters<typeof TextField>[0]): ReactElement {
  return <TextField type="password" autoComplete="new-password" {...field} />;
}

/** React puts a text area's first text back as it hydrates, which would erase what was typed while the script loaded. */
function HydratedTextArea(props: TextareaHTMLAttributes<HTMLTextAreaElement> & { id: string }): ReactElement {
  const [typed] = useState(() =>
    typeof document === "undefined"
      ? undefined
      : (document.getElementById(props.id) as HTMLTextAreaElement | null)?.value,
  );
  const restore = useCallback(
    (area: HTMLTextAreaElement | null) => {
      if (area && typed !== undefined && area.value !== typed) area.value = typed;
    },
    [typed],
  );
  return <textarea ref={restore} {...props} />;
}

export function TextArea(
  field: FieldProps & Omit<TextareaHTMLAttributes<HTMLTextAreaElement>, "value">,
): ReactElement {
  const { name: _name, label: _label, hint: _hint, value: _value, code, ...rest } = field;
  return (
    <Field field={field}>
      {(control) => (
        <HydratedTextArea
          {...asTyped}
          {...control}
          {...rest}
          className={clsx(controlClass, "block min-h-9 py-[7px] leading-5", code && "font-mono text-[13px]")}
        />
      )}
    </Field>
  );
}

export function Options({ of }: { of: { id: string; name: string }[] }): ReactElement[] {
  return of.map(({ id, name }) => (
    <option key={id} value={id}>
      {name}
    </option>
  ));
}

export function SelectField({
  options,
  ...field
}: FieldProps & { options: { id: string; name: string }[] }): ReactElement {
  return (
    <Field field={field}>
      {(control) => (
        <select {...control} className={clsx(controlClass, "h-9")}>
          <Options of={options} />
        </select>
      )}
    </Field>
  );
}

export function Checkbox(box: { name: string; label: string; checked?: boolean }): ReactElement {
  const { name, label, checked = false } = box;
  const { values, fields } = useFormResult() ?? {};
  // A box that is not ticked is not sent, so `Outcome` has its error.
  const error = values && name in values ? fields?.[name] : undefined;
  return (
    <div>
      {"checked" in box && <Shown name={name} value={checked ? tick : ""} kind="checkbox" />}
      <label className="flex items-center gap-2">
        <input
          type="checkbox"
          name={name}
          defaultChecked={values ? name in values : checked}
          className="size-4 shrink-0 accent-accent"
        />
        {label}
      </label>
      {error && (
        <p role="alert" className="mt-1.5 text-xs text-bad">
          {error}
        </p>
      )}
    </div>
  );
}

export function FieldGrid({ children }: { children: ReactNode }): ReactElement {
  return <div className="grid gap-4 sm:grid-cols-2">{children}</div>;
}

interface FoldProps {
  title: string;
  names: string[];
  /** With no rule above it. */
  plain?: boolean;
  children: ReactNode;
}

/** Folds away fields that most people skip. It opens when one of `names` has an error. */
export function Fold({ title, names, plain, children }: FoldProps): ReactElement {
  const faults = useFormResult()?.fields ?? {};
  return (
    <details
      className={clsx("group", !plain && "border-t pt-4")}
      open={names.some((name) => name in faults) || undefined}
    >
      <summary className="flex list-none items-center gap-1.5 font-medium">
        <ChevronRight className="text-muted transition group-open:rotate-90" />
        {title}
      </summary>
      <div className="mt-4 space-y-4">{children}</div>
    </details>
  );
}

interface CheckboxGroupProps {
  name: string;
  label: string;
  options: { id: string; name: string }[];
  chosen: string[];
}

/** Each box is named `name:id`, and `ticked` reads them back. */
export function CheckboxGroup({ name, label, options, chosen }: CheckboxGroupProps): ReactElement {
  return (
    <fieldset className="space-y-1.5">
      <legend className="mb-1.5 font-medium">{label}</legend>
      {options.map((option) => (
        <Checkbox
          key={option.id}
          name={`${name}:${option.id}`}
          label={option.name}
          checked={chosen.includes(option.id)}
        />
      ))}
    </fieldset>
  );
}
