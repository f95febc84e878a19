import type { ReactElement } from "react";
import { FieldGrid, SecretField, TextField } from "~/ui/fields";
import type { BuilderView } from "../schemas";

export function BuilderFields({ builder }: { builder?: BuilderView }): ReactElement {
  return (
    <FieldGrid>
      <TextField
        name="name"
        label="Name"
        value={builder?.name}
        hint="Apps choose it by this name."
        required
      />
      <TextField
        name="url"
        label="Jenkins address"
        value={builder?.url}
        placeholder="https://ci.example.com"
        required
        code
      />
      <TextField
        name="username"
        label="Jenkins user"
        value={builder?.username}
        hint="It must be allowed to read, build and cancel the job."
        required
      />
      <SecretField
        name="password"
        label="API token or password"
        placeholder={builder && "Unchanged"}
        required={!builder}
      />
      <TextField
        name="job"
        label="Job"
        value={builder?.job}
        placeholder="team/build-image"
        hint="With its folders. Keelson's deploy/Jenkinsfile is a sample."
        required
        code
      />
      <TextField
        name="image_prefix"
        label="Image prefix"
        value={builder?.image_prefix}
        placeholder="registry.example.com/apps"
        hint="The job pushes under it, and Keelson pulls from there."
        required
        code
      />
      <TextField
        name="registry_username"
        label="Registry user"
        value={builder?.registry_username}
        placeholder="None"
        hint="For the pull, if the registry is private."
      />
      <SecretField
        name="registry_password"
        label="Registry password"
        placeholder={builder?.registry_username ? "Unchanged" : "None"}
      />
    </FieldGrid>
  );
}
