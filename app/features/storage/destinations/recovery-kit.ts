import { withLogin } from "~/adapters/restic/location";
import { bareHost } from "~/base/network/hosts";
import { appendEvent } from "~/base/state/events";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { authorizeDataRead, eventScopeOf } from "../operations/scope";
import { locationOf } from "./connect";
import { accessOf, findDestination } from "./repository";

function quoted(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

const instructions = `# A Keelson recovery kit, version 1. It holds this repository's secrets: keep it safe, and off the server.
# With restic 0.14 or later, and no Keelson:
#
#   . ./recovery-kit.sh                        (in bash or any other POSIX shell)
#   restic snapshots --tag keelson             the host column names the app
#   restic restore SNAPSHOT --target restored
#
# In a snapshot, volumes/NAME/files is a volume, dumps/ has the databases' own dumps, keelson.yaml is the
# configuration and secrets.json its secret values. Snapshots tagged keelson-draft are not backups.`;

/** A shell file with which plain restic opens the destination. */
export async function recoveryKit(platform: Platform, actor: Actor, id: string): Promise<string> {
  const destination = await findDestination(platform.db, actor, id);
  authorizeDataRead(actor, destination.workspaceId);
  const access = accessOf(platform, destination);
  const location = locationOf(access.repository);
  const variables = { ...access.env, RESTIC_REPOSITORY: withLogin(access), RESTIC_PASSWORD: access.password };
  const lines = Object.entries(variables).map(([name, value]) => `export ${name}=${quoted(value)}`);
  const write = (name: string, content: string): number =>
    lines.push(`printf %s ${quoted(content)} > "$KEELSON_KIT/${name}"`);
  const flags: string[] = [];
  if (access.caCertificate || location.kind === "sftp") lines.push("KEELSON_KIT=$(mktemp -d)");
  if (access.caCertificate) {
    write("ca.pem", access.caCertificate);
    lines.push('export RESTIC_CACERT="$KEELSON_KIT/ca.pem"');
    flags.push('--cacert "$KEELSON_KIT/ca.pem"');
  }
  if (location.kind === "sftp" && access.ssh) {
    write("key", access.ssh.privateKey);
    write("known_hosts", access.ssh.hostKeys.map((key) => `pinned ${key}\n`).join(""));
    lines.push('chmod 600 "$KEELSON_KIT/key"', 'export KEELSON_SSH_KEY_FILE="$KEELSON_KIT/key"');
    const options =
      "-i $KEELSON_KIT/key -o UserKnownHostsFile=$KEELSON_KIT/known_hosts -o HostKeyAlias=pinned";
    const host = bareHost(location.hostname);
    flags.push(`-o "sftp.command=ssh ${options} -p ${location.port} -l ${location.user} -s ${host} sftp"`);
  }
  if (flags.length > 0) lines.push(`restic() { command restic ${flags.join(" ")} "$@"; }`);
  await appendEvent(platform.db, "destination.read", eventScopeOf(destination, actor), {
    name: destination.name,
  });
  return `${instructions}\n\n${lines.join("\n")}\n`;
}
