import { Eye, Hammer, Trash2 } from "lucide-react";
import { useCallback, useState, type ReactElement } from "react";
import { Confirm } from "~/ui/confirm";
import { ActionButton, Form, Submit, useFormResult } from "~/ui/form";
import { Copyable } from "~/ui/notice";
import { Badge } from "~/ui/status";
import { actionsColumn, Table, type Column } from "~/ui/table";
import type { VariableName } from "../schemas";
import { EditorWatch, ValueEditor } from "./value-editor";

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

export function NameCell({ variable }: { variable: VariableName }): ReactElement {
  return (
    <>
      <code className="text-[13px] font-medium">{variable.key}</code>
      {variable.for_build && <Badge>Available at build time</Badge>}
    </>
  );
}

function Actions({ variable: { key, for_build: forBuild } }: { variable: VariableName }): ReactElement {
  return (
    <div className="flex justify-end gap-1">
      {forBuild ? (
        <ActionButton
          intent="for-build"
          about={{ key, to: "false" }}
          variant="quiet"
          small
          label={`Make ${key} available at run time only`}
        >
          Run time only
        </ActionButton>
      ) : (
        <Confirm
          button={
            <>
              <Hammer /> <span className="max-md:hidden">Use at build time</span>
            </>
          }
          label={`Make ${key} available at build time`}
          variant="quiet"
          small
          title={`Make ${key} available at build time?`}
          consequence="The build's commands can then read it, and it may end up in the image or in the files that visitors download."
          confirm="Make it available"
          posts={{ intent: "for-build", about: { key, to: "true" }, variant: "primary" }}
        />
      )}
      <Confirm
        button={<Trash2 />}
        label={`Remove ${key}`}
        variant="quiet"
        small
        title={`Remove ${key}?`}
        consequence="The app loses it at its next restart or deploy."
        confirm="Remove variable"
        posts={{ intent: "remove", about: { key } }}
      />
    </div>
  );
}

const columns: Column<VariableName>[] = [
  { name: "Name", cell: (variable) => <NameCell variable={variable} /> },
  {
    name: "Value",
    role: "wide",
    cell: (variable) => (
      <div className="flex flex-wrap items-center gap-1 whitespace-normal has-[textarea]:*:first:hidden">
        <HiddenValue variable={variable} />
        <ValueEditor name={variable.key} />
      </div>
    ),
  },
  actionsColumn((variable) => <Actions variable={variable} />),
];

export function VariableTable({
  variables,
  ifEmpty,
}: {
  variables: VariableName[];
  ifEmpty: ReactElement;
}): ReactElement {
  const [edited, setEdited] = useState<string[]>([]);
  const watch = useCallback((name: string, isOpen: boolean): void => {
    setEdited((names) =>
      names.includes(name) === isOpen
        ? names
        : isOpen
          ? [...names, name]
          : names.filter((one) => one !== name),
    );
  }, []);
  // A variable that is removed elsewhere keeps its row while its editor is open, so that what was typed is not lost.
  const removed = edited.filter((name) => !variables.some(({ key }) => key === name));
  const rows = [...variables, ...removed.map((key) => ({ key, for_build: false }))];
  if (rows.length === 0) return ifEmpty;
  return (
    <EditorWatch.Provider value={watch}>
      <Table columns={columns} rows={rows} keyOf={({ key }) => key} needsRoom />
    </EditorWatch.Provider>
  );
}
