import type { ReactElement } from "react";
import { TextArea } from "~/ui/fields";
import { Form, Outcome, Submit, useFormResult } from "~/ui/form";

function Steps(): ReactElement {
  const { values } = useFormResult() ?? {};
  if (values?.text === undefined)
    return (
      <Submit name="intent" value="open-text" variant="plain">
        Show all as text
      </Submit>
    );
  return (
    <>
      <input type="hidden" name="opened" value={values.opened} />
      <TextArea
        name="text"
        label="All variables"
        hint="Deleting a line removes that variable. Only the lines that you change are saved, so changes made elsewhere are kept."
        rows={12}
        code
      />
      <div className="flex gap-2">
        <Submit>Save all</Submit>
        <Submit name="intent" value="close" variant="plain">
          Cancel
        </Submit>
      </div>
    </>
  );
}

/** Holds no value until it is opened, which counts as reading them all. */
export function TextEditor(): ReactElement {
  return (
    <Form intent="save-text">
      <Outcome />
      <Steps />
    </Form>
  );
}
