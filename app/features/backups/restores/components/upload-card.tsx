import type { ReactElement } from "react";
import { PlanFields } from "~/features/control/change-plans/components/plan";
import type { ChangePlan } from "~/features/control/change-plans/plan";
import { TextField } from "~/ui/fields";
import { BrowserForm, Submit, useFormResult } from "~/ui/form";
import { Failure } from "~/ui/notice";
import { Card } from "~/ui/page";

function Refusal(): ReactElement | null {
  const error = useFormResult()?.error;
  return error ? <Failure title="Nothing was changed" reason={error} /> : null;
}

interface UploadCardProps {
  plan: ChangePlan;
  label: string;
  hint: string;
  button: string;
}

/** A plain form, which the browser sends as it reads the file. */
export function UploadCard({ plan, label, hint, button }: UploadCardProps): ReactElement {
  return (
    <Card title="This replaces all of its data">
      <BrowserForm hasFile>
        {/* Before the file, so that a stale plan is refused before the file is stored. */}
        <PlanFields plan={plan} />
        <TextField name="file" type="file" label={label} hint={hint} required />
        <Refusal />
        <Submit waiting="Sending…">{button}</Submit>
      </BrowserForm>
    </Card>
  );
}
