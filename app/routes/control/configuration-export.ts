import { exportWorkspace } from "~/features/control/configuration/describe";
import { attachment } from "~/web/api/download";
import { pageLoader } from "~/web/pages";

export const loader = pageLoader(({ platform, actor }) =>
  attachment("keelson.yaml", exportWorkspace(platform, actor), platform.log),
);
