import { Eye } from "lucide-react";
import type { ReactElement } from "react";
import { Form, Submit, useFormResult } from "~/ui/form";
import { Copyable } from "~/ui/notice";
import type { VariableName } from "../schemas";

function Value({ name }: { name: string }): ReactElement {
  const { secret, error } = useFormResult() ?? {};
  if (secret === "") return <em className="text-muted">Empty</em>;
  if (secret) return <Copyable text={secret} label={`Copy ${name}`} />;
  return (
    <Submit variant="quiet" small aria-label={`Show ${name}`}>
      <Eye /> {error ?? "••••••••••"}
    </Submit>
  );
}

/** The page holds no value until one is asked for, and each such read shows in the activity. */
export function HiddenValue({ variable, appId }: { variable: VariableName; appId?: string }): ReactElement {
  // The key hides a shown value again when the variable changes.
  return (
    <Form
      key={variable.updated_at}
      intent="reveal"
      about={{ key: variable.key, ...(appId && { id: appId }) }}
      className=""
    >
      <Value name={variable.key} />
    </Form>
  );
}
