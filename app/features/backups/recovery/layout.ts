// The layout of a platform backup's snapshot. The apps' data is in separate snapshots at the same destination.
import * as z from "zod";

export const platformVersion = 1;

export const platformFiles = {
  description: "platform.json",
  masterKey: "master.key",
  nextMasterKey: "master.key.next",
  settings: "settings.env",
  tables: "control/tables",
  sources: "code/sources",
  hostFolders: "host",
};

export const descriptionSchema = z.object({
  version: z.number(),
  backup_id: z.string(),
  runtime: z.string(),
  /** The folder with index N lies in `host/N`. */
  host_folders: z.array(z.string()),
});

export type Description = z.output<typeof descriptionSchema>;
