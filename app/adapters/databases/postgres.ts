import type { DatabaseEngine } from "./engine";
import { importPostgres } from "./postgres-import";

/** Databases are identified by their OID, because a name may contain any character. */
const helpers = `databases() { psql -d template1 -Atc "select oid from pg_database where datallowconn and ($1) order by datname"; }
name_of() { psql -d template1 -Atc "select datname from pg_database where oid = $1"; }
tables_in() { PGDATABASE=$(name_of "$1") psql -Atc 'select count(*) from pg_stat_user_tables'; }`;

/** `postgres` and `template1` always exist, so their dumps are named after them and skip CREATE DATABASE. */
const dumpOthers = `mkdir "$DUMP.others"
tables=$(psql -Atc 'select count(*) from pg_stat_user_tables')
others=$([ -z "$WHOLE_SERVER" ] || databases "datname <> 'app'")
for oid in $others; do
  name=$(name_of "$oid")
  case $name in postgres | template1) file=$name ;; *) file=$oid ;; esac
  if count=$(tables_in "$oid") && PGDATABASE=$name pg_dump --format=custom --compress=0 --file="$DUMP.others/$file"; then
    tables=$((tables + count))
    say_database "$name"
  else
    # Tests and migration tools make and drop databases of their own all the time.
    still=$(name_of "$oid")
    [ -z "$still" ]
    rm -f "$DUMP.others/$file"
  fi
done
echo "holds: $tables"
psql -Atc "select 'warning: ' || datname || ' is not backed up, because it accepts no connections' from pg_database
  where not datallowconn and datname <> 'template0'"`;

/** Older backups have no folder of other databases. */
const restore = `psql -q -f "$DUMP.roles" >/dev/null
pg_restore --exit-on-error --dbname=app "$DUMP"
for file in "$DUMP.others"/*; do
  case \${file##*/} in
  postgres | template1) pg_restore --exit-on-error --dbname="\${file##*/}" "$file" ;;
  [0-9]*) pg_restore --exit-on-error --create --dbname=app "$file" ;;
  esac
done`;

export const postgres: DatabaseEngine = {
  name: "PostgreSQL",
  port: 5432,
  dataPath: "/var/lib/keelson",
  variable: "DATABASE_URL",
  extension: "pgdump",
  unit: "table",
  companions: [".roles", ".others"],
  command: ["postgres"],
  env: (password) => ({
    POSTGRES_USER: "app",
    POSTGRES_DB: "app",
    POSTGRES_PASSWORD: password,
    PGDATA: "/var/lib/keelson/data",
    PGUSER: "app",
    PGDATABASE: "app",
    PGPASSWORD: password,
  }),
  url: (host, password) => `postgres://app:${password}@${host}:5432/app`,
  isReady: "psql -h 127.0.0.1 -Atc 'select 1'",
  // The dump is not compressed, so that restic can deduplicate what has not changed.
  dump: `export PGHOST="$DATABASE_HOST"
pg_dump --format=custom --compress=0 --file="$DUMP"
pg_dumpall --roles-only --file="$DUMP.all"
grep -Ev '^(CREATE ROLE app;|ALTER ROLE app WITH )' "$DUMP.all" > "$DUMP.roles"; rm "$DUMP.all"
psql -Atc "select format('ALTER %s SET %s TO %s;',
    case when setrole = 0 then 'DATABASE app' else 'ROLE ' || setrole::regrole || ' IN DATABASE app' end,
    name, case when name ~ '^(search_path|temp_tablespaces|.*_libraries)$' then value else quote_literal(value) end)
  from pg_db_role_setting, unnest(setconfig) as line, split_part(line, '=', 1) as name, substr(line, length(name) + 2) as value
  where setdatabase = (select oid from pg_database where datname = 'app')" >> "$DUMP.roles"
${helpers}
${dumpOthers}`,
  // The two databases that every server has are listed only if they contain tables.
  list: `export PGHOST="$DATABASE_HOST" PGCONNECT_TIMEOUT=10
${helpers}
all=$(psql -d template1 -Atc "select oid from pg_database where datname <> 'template0'")
for oid in $all; do
  name=$(name_of "$oid")
  case $name in "") continue ;; postgres | template1) [ "$(tables_in "$oid")" != 0 ] || continue ;; esac
  say_database "$name"
done`,
  load: `export PGHOST=127.0.0.1 PGOPTIONS='-c default_transaction_read_only=off -c statement_timeout=0'
${helpers}
if [ -f "$DUMP.roles" ]; then
${restore}
else
${importPostgres}
fi
tables=0
all=$(databases true)
for oid in $all; do
  count=$(tables_in "$oid")
  [ "$count" = 0 ] || PGDATABASE=$(name_of "$oid") psql -qc analyze
  tables=$((tables + count))
done
echo "loaded: $tables"`,
  stop: 'kill -INT "$server"',
};
