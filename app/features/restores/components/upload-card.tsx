import type { ReactElement } from "react";
import { TextField } from "~/ui/fields";
import { BrowserForm, Submit, useFormResult } from "~/ui/form";
import { Failure } from "~/ui/notice";
import { Card } from "~/ui/page";

function Refusal(): ReactElement | null {
  const error = useFormResult()?.error;
  return error ? <Failure title="Nothing was changed" reason={error} /> : null;
}

/** A plain form, which the browser sends as it reads the file. */
export function UploadCard({
  label,
  hint,
  button,
}: {
  label: string;
  hint: string;
  button: string;
}): ReactElement {
  return (
    <Card
      title="This replaces all that it holds"
      description="The present data is kept for 7 days, so you can undo it. Apps that use it restart, and their requests wait."
    >
      <BrowserForm hasFile>
        <TextField name="file" type="file" label={label} hint={hint} required />
        <Refusal />
        <Submit waiting="Sending…">{button}</Submit>
      </BrowserForm>
    </Card>
  );
}
