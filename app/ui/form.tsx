import { useActionData, useFetcher } from "@remix-run/react";
import {
  createContext,
  useContext,
  useEffect,
  useRef,
  type ButtonHTMLAttributes,
  type ReactElement,
  type ReactNode,
} from "react";
import { Button, type Look } from "./button";
import { Copyable, Notice } from "./notice";

/** What an action answers when it does not redirect. */
export interface FormResult {
  /** Which of the page's forms was sent. */
  formId: string;
  error?: string;
  fields?: Record<string, string>;
  /** What the fields show: after an error, what was typed. */
  values?: Record<string, string>;
  notice?: string;
  /** Shown this once, beside the notice. */
  secret?: string;
}

const FormState = createContext<{ result?: FormResult; busy: boolean }>({ busy: false });

/** Why the forms inside cannot be used. Their buttons stay, and say so. */
export const Obstacle = createContext<string | null>(null);

/** The workspace that the page shows. Forms name it, since another tab may switch to a different one. */
export const ShownWorkspace = createContext("");

export function useFormResult(): FormResult | undefined {
  return useContext(FormState).result;
}

interface FormProps {
  /** Chooses the action's handler. */
  intent: string;
  /** Hidden fields, which also tell apart the forms that share an intent. */
  about?: Record<string, string>;
  action?: string;
  hasFile?: boolean;
  clearsOnSuccess?: boolean;
  className?: string;
  children: ReactNode;
}

/** Posts as a plain form without JavaScript. With it, its answer outlasts the page's live updates. */
export function Form({
  intent,
  about = {},
  action,
  hasFile,
  clearsOnSuccess,
  className = "space-y-4",
  children,
}: FormProps): ReactElement {
  const formId = [intent, ...Object.values(about)].join(" ");
  const workspaceId = useContext(ShownWorkspace);
  const fetcher = useFetcher<FormResult>();
  const posted = useActionData<FormResult>();
  const result = fetcher.data ?? (posted?.formId === formId ? posted : undefined);
  const element = useRef<HTMLFormElement>(null);
  useEffect(() => {
    if (result?.error) element.current?.querySelector<HTMLElement>("[aria-invalid=true]")?.focus();
    else if (result && clearsOnSuccess) element.current?.reset();
  }, [result, clearsOnSuccess]);
  return (
    <FormState.Provider value={{ result, busy: fetcher.state !== "idle" }}>
      <fetcher.Form
        ref={element}
        method="post"
        action={action}
        encType={hasFile ? "multipart/form-data" : undefined}
        className={className}
      >
        {Object.entries({ intent, form_id: formId, form_workspace: workspaceId, ...about }).map(
          ([name, value]) => (
            <input key={name} type="hidden" name={name} value={value} />
          ),
        )}
        {children}
      </fetcher.Form>
    </FormState.Provider>
  );
}

/** The form's outcome. An error that stands beside its field is not said twice. */
export function Outcome(): ReactElement | null {
  const result = useFormResult();
  if (result?.error) {
    const faults = Object.entries(result.fields ?? {});
    const elsewhere = faults.filter(([name]) => !(name in (result.values ?? {})));
    if (faults.length > 0 && elsewhere.length === 0) return null;
    return (
      <Notice tone="bad" title={elsewhere.length > 0 ? "Nothing was saved" : undefined}>
        {elsewhere.length === 0 && <p>{result.error}</p>}
        {elsewhere.slice(0, 20).map(([name, fault]) => (
          <p key={name}>{`${name}: ${fault}`}</p>
        ))}
      </Notice>
    );
  }
  if (!result?.notice) return null;
  return (
    <Notice tone="good">
      <p>{result.notice}</p>
      {result.secret && <Copyable text={result.secret} label="Copy" />}
    </Notice>
  );
}

export function Submit({
  disabled,
  title,
  ...rest
}: Look & ButtonHTMLAttributes<HTMLButtonElement>): ReactElement {
  const { busy } = useContext(FormState);
  const obstacle = useContext(Obstacle);
  return (
    <Button
      type="submit"
      variant="primary"
      disabled={disabled || busy || obstacle !== null}
      title={obstacle ?? title}
      {...rest}
    />
  );
}

interface ActionButtonProps extends Look, Pick<FormProps, "intent" | "about" | "action" | "children"> {
  /** Why the action is not possible now. The button stays, and says so. */
  obstacle?: string | null;
  label?: string;
}

export function ButtonError(): ReactElement | null {
  const error = useFormResult()?.error;
  return error ? (
    <p role="alert" className="mt-1 max-w-56 text-left text-xs whitespace-normal text-bad">
      {error}
    </p>
  ) : null;
}

/** A form that is only its button. */
export function ActionButton({
  obstacle,
  label,
  variant = "plain",
  small,
  children,
  ...form
}: ActionButtonProps): ReactElement {
  return (
    <Form {...form} className="inline-block">
      <Submit
        variant={variant}
        small={small}
        disabled={Boolean(obstacle)}
        title={obstacle ?? undefined}
        aria-label={label}
      >
        {children}
      </Submit>
      <ButtonError />
    </Form>
  );
}
