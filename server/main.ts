import path from "node:path";
import * as build from "virtual:remix/server-build";
import { packageRoot } from "~/base/system/package-root";
import { runControlPlane } from "./control";
import { startWeb } from "./web";

const clientFolder = path.join(packageRoot, "build", "client");

// Not awaited: chunks that are loaded later import this module, and would wait for it for ever.
void runControlPlane((platform) => startWeb(platform, { build, mode: "production", clientFolder }));
