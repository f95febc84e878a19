import * as z from "zod";
import { manifestSchema } from "~/features/backups/manifest/schemas";

let made: object | undefined;

/** For editors. Draft 7, since that is what all of them read. */
export function manifestJsonSchema(): object {
  return (made ??= {
    title: "keelson.yaml",
    ...z.toJSONSchema(manifestSchema, { io: "input", target: "draft-7" }),
  });
}
