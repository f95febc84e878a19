import type { ReactElement } from "react";
import { CheckboxGroup } from "~/ui/fields";
import { Notice } from "~/ui/notice";

export const offersGroup = "keep";

export function VolumeOffers({ folders }: { folders: string[] }): ReactElement | null {
  if (folders.length === 0) return null;
  return (
    <Notice tone="info" title="This image keeps data on disk">
      <CheckboxGroup
        name={offersGroup}
        label="Keep these folders in volumes"
        options={folders.map((folder) => ({ id: folder, name: folder }))}
        chosen={folders}
      />
      <p>
        A volume keeps its files across deploys, and is backed up. An app with a volume runs as a single
        replica (one running copy), so its requests wait while it restarts.
      </p>
    </Notice>
  );
}
