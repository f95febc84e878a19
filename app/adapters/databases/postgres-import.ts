// Loads a dump from another PostgreSQL server, whose database name, roles and version may differ from this one's. The
// dump runs unchanged and its errors are examined afterwards, because rewriting its text could change a value in its
// data.
import { requireEnding } from "./engine";

const goodDump = "pg_dump --no-owner --no-acl --no-tablespaces NAME > dump.sql";

/** `sql` prints the dump as plain SQL. Its options go to pg_restore. */
const readAsSql = String.raw`case $(dump | head -c 7 | tr -d '\0') in
PGDMP*) format=custom ;;
toc.dat) format=tar ;;
*) format=plain ;;
esac
sql() {
  if [ $format = plain ]; then dump; else dump | pg_restore --format=$format --no-owner --no-acl --no-tablespaces --file=- "$@"; fi
}
if [ $format != plain ]; then
  sql --list >/dev/null || fail "The archive is damaged, or comes from a newer PostgreSQL. Plain SQL loads from any version: ${goodDump}"
elif dump | head -c 262 | tail -c 5 | grep -aq ustar; then
  fail "This is an archive of a folder. Make a dump that is one file: ${goodDump}"
fi
${requireEnding("PostgreSQL database dump", "database dump complete")}
${requireEnding("PostgreSQL database cluster dump", "cluster dump complete")}`;

const role = `([a-z_0-9$]+|"[^"]+")`;

/** Creates the roles that a pg_dump file refers to, which only pg_dumpall would create. They cannot log in. */
const createRoles = String.raw`sql --schema-only | LC_ALL=C sed -En \
  -e 's/^ALTER DEFAULT PRIVILEGES FOR ROLE ${role} .* (TO|FROM) ${role}( WITH GRANT OPTION)?;$/\1, \3/p' \
  -e 's/^(ALTER .* OWNER TO|GRANT .* TO|REVOKE .* FROM) ${role}( WITH GRANT OPTION)?;$/\2/p' \
  -e 's/^CREATE POLICY .* TO (${role}(, ${role})*)(;$| USING .*| WITH CHECK .*)/\1/p' \
  -e "s/^SET SESSION AUTHORIZATION '(.*)';$/\"\1\"/p" |
  grep -aoE '${role}' | sort -u | sed 's/.*/CREATE ROLE &;/' | psql -q >/dev/null 2>&1 || true`;

/** Errors that lose no data, each as one pattern for the statement and one for the message. */
const harmless: [string, string][] = [
  // A dump made with --clean drops objects that a new server does not have, or cannot do without.
  ["^(DROP |ALTER .* DROP (CONSTRAINT|DEFAULT)|SELECT pg_catalog.lo_unlink)", "does not exist"],
  ["^DROP (ROLE|DATABASE) ", "cannot"],
  ['^CREATE (ROLE |DATABASE "?app"? |SCHEMA "?public"?;)', "already exists"],
  // Settings that exist only in a newer version, or only at a cloud provider.
  ["^(SET|ALTER ROLE|ALTER DATABASE) ", "unrecognized configuration parameter"],
  // A newer pg_dump writes this command as protection against a malicious server, and an older psql does not know it.
  ["", "invalid command .(un)?restrict"],
];

/** Prints the first error that is not harmless. psql prints the failed statement after each error. */
const firstError = String.raw`function judge() {
  if (error != "" && !found && !(${harmless.map(([statement, error]) => `statement ~ /${statement || "^"}/ && error ~ /${error}/`).join(" || ")})) {
    found = 1; print substr(error, 1, 500); print substr(statement, 1, 200)
  }
  error = statement = ""
}
/^(psql:.*: )?STATEMENT: / { sub(/^.*STATEMENT: +/, ""); statement = $0; judge(); next }
/^(psql:.*: )?(ERROR|FATAL|error): |^invalid command / { judge(); error = $0 }
END { judge() }`;

/** A pg_dumpall file would change the password or rights of the role `app`. Roles precede its first database. */
const keepOwnRole = String.raw`if dump | head -c 2000 | grep -aq 'PostgreSQL database cluster dump'; then
  LC_ALL=C sed -E '1,/^\\connect /{/^ALTER ROLE "?app"? WITH /d;}'
else
  cat
fi`;

const run = String.raw`{ sql || echo "ERROR: The archive is damaged or cut short." > /tmp/unread; } | { ${keepOwnRole}; } |
  { psql -q --echo-errors -v VERBOSITY=terse 2>&1 >/dev/null || echo "ERROR: psql ended early."; } | LC_ALL=C awk '${firstError}' > /tmp/error
if [ -s /tmp/error ] || [ -s /tmp/unread ]; then
  cat /tmp/error /tmp/unread >&2 2>/dev/null || true
  ! grep -aq 'extension .* is not available\|could not open extension control file' /tmp/error ||
    fail "It needs an extension that this database's image lacks. Have the administrator name an image with it in KEELSON_POSTGRES_IMAGE, and make a new database."
  fail "Its first error is below. A dump that loads on any server comes from: ${goodDump}"
fi`;

/** Dumps from --create and pg_dumpall create the database under its old name, but apps connect to `app`. */
const renameToApp = String.raw`all=$(databases 'not datistemplate')
set --
for oid in $all; do count=$(tables_in "$oid"); [ "$count" = 0 ] || set -- "$@" "$(name_of "$oid")"; done
[ $# -le 1 ] || fail "It holds several databases: $(printf '%s, ' "$@" | sed 's/, $//'). Import each into a database of its own, from: ${goodDump}"
if [ $# = 1 ] && [ "$1" != app ]; then
  echo 'DROP DATABASE IF EXISTS app; ALTER DATABASE :"name" RENAME TO app;' | psql -q -d template1 -v ON_ERROR_STOP=1 -v name="$1"
  [ "$1" != postgres ] || psql -qc 'CREATE DATABASE postgres'
fi`;

export const importPostgres = [readAsSql, createRoles, run, renameToApp].join("\n");
