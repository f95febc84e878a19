import type { ReactElement } from "react";
import { NameLink } from "~/ui/button";
import { Confirm } from "~/ui/confirm";
import { Checkbox, FieldGrid, TextArea, TextField } from "~/ui/fields";
import { Form } from "~/ui/form";
import { Card } from "~/ui/page";
import { actionsColumn, Table } from "~/ui/table";
import type { FileView } from "../schemas";

export function FilesCard({
  files,
  open,
}: {
  files: FileView[];
  open?: FileView & { content: string };
}): ReactElement {
  return (
    <Card
      title="Files"
      description="Small files such as configuration and scripts, stored encrypted and mounted read-only."
      flush
    >
      {files.length > 0 && (
        <div className="border-b">
          <Table
            rows={files}
            keyOf={({ name }) => name}
            columns={[
              {
                name: "Name",
                cell: ({ name }) => (
                  <NameLink to={`?${new URLSearchParams({ file: name })}`} preventScrollReset>
                    {name}
                  </NameLink>
                ),
              },
              {
                name: "Path",
                role: "wide",
                cell: ({ path }) => <code className="block truncate text-xs">{path}</code>,
              },
              {
                name: "Variable",
                role: "extra",
                cell: ({ variable }) => <code className="text-xs">{variable}</code>,
              },
              actionsColumn<FileView>(({ name }) => (
                <Confirm
                  button="Delete"
                  label={`Delete ${name}`}
                  small
                  title={`Delete ${name}?`}
                  consequence="The app restarts without it. Earlier backups still have it."
                  confirm="Delete file"
                  posts={{ intent: "delete_file", about: { name } }}
                />
              )),
            ]}
          />
        </div>
      )}
      <Form
        key={open?.name}
        intent="save_file"
        className="space-y-4 p-5"
        clearsOnSuccess={!open}
        submit="Save file"
      >
        <FieldGrid>
          <TextField name="name" label="File name" value={open?.name} placeholder="config.toml" required />
          <TextField
            name="path"
            label="Path of the file"
            value={open?.path}
            placeholder="/etc/app/config.toml"
            required
            code
          />
        </FieldGrid>
        <TextArea name="content" label="Content" value={open?.content} rows={open ? 12 : 3} wrap="off" code />
        <Checkbox name="executable" label="Executable" checked={open?.executable} />
      </Form>
    </Card>
  );
}
