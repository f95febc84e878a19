import type { ReactElement } from "react";
import { engines } from "~/adapters/databases/engines";
import { FieldGrid, SelectField, TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import type { DatabaseView } from "../schemas";

/** Gives an app a database that exists. It posts the intent `attach_database`. */
export function AttachForm({ databases }: { databases: DatabaseView[] }): ReactElement | null {
  if (databases.length === 0) return null;
  const options = databases.map(({ id, name, engine, apps }) => {
    const users = apps.map(({ app_name }) => app_name).join(", ");
    return { id, name: `${name} (${engines[engine].name}${users && `, used by ${users}`})` };
  });
  return (
    <Form intent="attach_database" className="space-y-4 border-t p-5" clearsOnSuccess>
      <FieldGrid>
        <SelectField name="database_id" label="Existing database" options={options} />
        <TextField
          name="variable"
          label="Variable for its address"
          placeholder="Automatic"
          hint="A running app restarts to pick it up."
          code
        />
      </FieldGrid>
      <Outcome />
      <Submit variant="plain">Attach database</Submit>
    </Form>
  );
}
