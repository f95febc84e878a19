import type { ReactElement, ReactNode } from "react";
import { FieldGrid, TextField } from "./fields";
import { Form, Outcome, Submit } from "./form";
import { Card } from "./page";

interface DeletionProps {
  thing: string;
  /** What must be typed. */
  name: string;
  consequence: string;
  children?: ReactNode;
}

/** Losing data takes the typed name. It posts the intent `delete` with the field `confirm`. */
export function DeletionCard({ thing, name, consequence, children }: DeletionProps): ReactElement {
  return (
    <Card title={`Delete this ${thing}`} description={`${consequence} This cannot be undone.`}>
      {children}
      <Form intent="delete">
        <FieldGrid>
          <TextField name="confirm" label={`Type "${name}" to confirm`} required />
        </FieldGrid>
        <Outcome />
        <Submit variant="danger">Delete {thing}</Submit>
      </Form>
    </Card>
  );
}
