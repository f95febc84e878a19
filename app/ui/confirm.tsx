import { useContext, useId, type ReactElement, type ReactNode } from "react";
import { Button, type Look } from "./button";
import { FieldGrid, TextField } from "./fields";
import { ActionButton, Form, NoDefaultButton, Obstacle, Submit, type ActionButtonProps } from "./form";
import { Card } from "./page";
import { popoverPair } from "./popover";

interface ConfirmProps extends Look {
  button: ReactNode;
  label?: string;
  title: string;
  consequence: string;
  /** The name of the dialog's button, which does it. */
  confirm: string;
  /** What that button posts. Without this, it sends the form that the dialog stands in. */
  posts?: Omit<ActionButtonProps, "children">;
}

/** Asks before a destructive step. It is the browser's own popover, so it needs no script. */
export function Confirm({
  button,
  label,
  title,
  consequence,
  confirm,
  posts,
  ...look
}: ConfirmProps): ReactElement {
  const obstacle = useContext(Obstacle);
  const { opens, popover } = popoverPair(useId());
  return (
    <>
      {/* Inside a form, Enter would otherwise press the dialog's button with the question unasked. */}
      <NoDefaultButton />
      <Button
        type="button"
        aria-label={label}
        disabled={obstacle !== null}
        title={obstacle ?? undefined}
        {...look}
        {...opens}
      >
        {button}
      </Button>
      <div
        role="dialog"
        aria-label={title}
        {...popover}
        className="m-auto w-[min(26rem,90vw)] rounded-xl border bg-surface p-5 text-left whitespace-normal text-ink shadow-xl backdrop:bg-terminal/50"
      >
        <p className="text-base font-semibold wrap-anywhere">{title}</p>
        <p className="mt-1.5 text-muted">{consequence}</p>
        <div className="mt-5 flex items-start justify-end gap-2">
          <Button type="button" {...opens}>
            Go back
          </Button>
          {posts ? (
            <ActionButton variant="danger" {...posts}>
              {confirm}
            </ActionButton>
          ) : (
            <Submit variant="danger">{confirm}</Submit>
          )}
        </div>
      </div>
    </>
  );
}

interface DeletionProps {
  thing: string;
  /** What must be typed. */
  name: string;
  consequence: string;
  /** Where the data can come back from. */
  remedy?: string;
  /** More fields of the form. */
  fields?: ReactNode;
  children?: ReactNode;
}

/** Losing data takes the typed name. It posts the intent `delete` with the field `confirm`. */
export function DeletionCard({
  thing,
  name,
  consequence,
  remedy = "This cannot be undone.",
  fields,
  children,
}: DeletionProps): ReactElement {
  return (
    <Card title={`Delete this ${thing}`} description={`${consequence} ${remedy}`}>
      {children}
      <Form intent="delete" submit={`Delete ${thing}`} variant="danger">
        <FieldGrid>
          <TextField name="confirm" label={`Type "${name}" to confirm`} required />
        </FieldGrid>
        {fields}
      </Form>
    </Card>
  );
}
