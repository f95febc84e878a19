import Docker from "dockerode";
import { second } from "~/base/time";

export const snapTrouble = {
  message:
    "Docker comes from a snap, whose AppArmor profile refuses containers that have an init or no-new-privileges, as all of Keelson's do.",
  fix: "Remove it (snap remove docker), and install Docker with apt.",
};

const isSnap = ({ DockerRootDir = "" }: { DockerRootDir?: string }): boolean =>
  DockerRootDir.startsWith("/var/snap/");

/** False also when the engine does not answer, which is reported elsewhere. */
export function runsFromSnap(): Promise<boolean> {
  return new Docker({ timeout: 2 * second }).info().then(isSnap, () => false);
}
