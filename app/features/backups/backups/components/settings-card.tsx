import type { ReactElement } from "react";
import { Checkbox, FieldGrid, Fold, SelectField, TextArea, TextField } from "~/ui/fields";
import { Form } from "~/ui/form";
import { Card } from "~/ui/page";
import type { BackupSettings } from "../schemas";

function choices(names: Record<string, string>): { id: string; name: string }[] {
  return Object.entries(names).map(([id, name]) => ({ id, name }));
}

export function BackupSettingsCard({ settings }: { settings: BackupSettings }): ReactElement {
  return (
    <Card title="How this app is backed up">
      <Form intent="settings" submit="Save backup settings">
        <FieldGrid>
          <SelectField
            name="consistency"
            label="While its volumes are copied"
            value={settings.consistency}
            options={choices({ live: "Keep the app running", pause: "Pause the app, and hold its requests" })}
            hint="Pause an app that keeps SQLite or another database in a volume. The app is paused only while the latest changes are copied."
          />
          <TextArea
            name="excludes"
            label="Exclude"
            value={settings.excludes.join("\n")}
            placeholder={"*.log\n/cache"}
            hint="One pattern on each line. A leading / means the root of a volume."
            rows={2}
            code
          />
          <SelectField
            name="drill"
            label="Restore tests"
            value={settings.drill}
            options={choices({
              full: "Restore the data, and start the app on it",
              data: "Restore the data only",
            })}
            hint="A restore test has no network access. If the app needs the network to start, restore the data only."
          />
          <TextField
            name="check_command"
            label="Check command"
            value={settings.check_command}
            hint="Optional. It runs in the restored app, and must exit 0."
            code
          />
        </FieldGrid>
        <Fold
          title={settings.before_command || settings.after_command ? "Hooks (in use)" : "Hooks"}
          names={["before_command", "after_command", "hook_timeout_seconds"]}
        >
          <FieldGrid>
            <TextArea
              name="before_command"
              label="Before"
              value={settings.before_command}
              hint="Runs in the app's container before each backup."
              rows={1}
              code
            />
            <TextArea
              name="after_command"
              label="After"
              value={settings.after_command}
              hint="Always runs, even after a failure or a crash."
              rows={1}
              code
            />
            <TextField
              name="hook_timeout_seconds"
              label="Time limit in seconds"
              type="number"
              value={settings.hook_timeout_seconds}
              hint="Also applies to the check command."
            />
            <SelectField
              name="hook_failure"
              label="If a hook fails"
              value={settings.hook_failure}
              options={choices({
                stop: "The backup fails",
                continue: "The backup continues, with a warning",
              })}
            />
          </FieldGrid>
        </Fold>
        <Fold
          title={settings.dump_command ? "The app's own dump (in use)" : "The app's own dump"}
          names={["dump_command"]}
        >
          <TextArea
            name="dump_command"
            label="Dump command"
            value={settings.dump_command}
            placeholder="gitea dump --file -"
            hint="What it prints is saved as dumps/app.dump."
            rows={1}
            code
          />
          <Checkbox
            name="dump_only"
            label="Save the dump instead of the volumes"
            checked={settings.dump_only}
          />
        </Fold>
      </Form>
    </Card>
  );
}
