import { Pencil } from "lucide-react";
import { createContext, useContext, useEffect, type ReactElement } from "react";
import { Checkbox, TextArea } from "~/ui/fields";
import { Form, Outcome, Submit, useFormResult } from "~/ui/form";

/** Appears once a save has been refused because it would erase a value. */
export function EraseBox(): ReactElement | null {
  const { fields = {}, values = {} } = useFormResult() ?? {};
  return "erase" in fields || "erase" in values ? <Checkbox name="erase" label="Erase the value" /> : null;
}

/** Tells the table which editors are open. */
export const EditorWatch = createContext<(name: string, isOpen: boolean) => void>(() => undefined);

function Steps({ name }: { name: string }): ReactElement {
  const { values, notice, error } = useFormResult() ?? {};
  const isOpen = values?.value !== undefined;
  const report = useContext(EditorWatch);
  useEffect(() => report(name, isOpen), [report, name, isOpen]);
  if (values?.value === undefined) {
    return (
      <div className="flex flex-wrap items-center gap-x-2">
        <Submit name="intent" value="open-value" variant="quiet" small aria-label={`Edit ${name}`}>
          <Pencil /> Edit
        </Submit>
        {(error ?? notice) && (
          <p role={error ? "alert" : "status"} className={error ? "text-xs text-bad" : "text-xs text-good"}>
            {error ?? notice}
          </p>
        )}
      </div>
    );
  }
  return (
    <>
      <input type="hidden" name="opened" value={values.opened} />
      <TextArea name="value" label={`Value of ${name}`} rows={2} autoFocus code />
      <Outcome />
      <EraseBox />
      <div className="flex flex-wrap gap-2">
        <Submit small aria-label={`Save ${name}`}>
          Save
        </Submit>
        <Submit name="intent" value="close" variant="plain" small>
          Cancel
        </Submit>
      </div>
    </>
  );
}

/** Opening it counts as reading the value. */
export function ValueEditor({ name }: { name: string }): ReactElement {
  return (
    <Form intent="save-value" about={{ key: name }} className="min-w-0 space-y-2 has-[textarea]:w-full">
      <Steps name={name} />
    </Form>
  );
}
