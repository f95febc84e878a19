import { requireEnding, type DatabaseEngine } from "./engine";
import { importMariadb } from "./mariadb-import";

const isUsers = (column: string): string =>
  `${column} not in ('mysql', 'sys', 'information_schema', 'performance_schema') and ${column} not like '#mysql50#%'`;

const countTables = `select count(*) from information_schema.tables where ${isUsers("table_schema")}`;

const askServer = `export MYSQL_PWD="$MARIADB_PASSWORD"
ask() { mariadb -h "$DATABASE_HOST" -u root --default-character-set=utf8mb4 --raw -NBe "$1"; }`;

const findOthers = `ask "select schema_name from information_schema.schemata where ${isUsers("schema_name")} and schema_name <> 'app'" > /tmp/others`;

/** All databases go into one dump, so that they are consistent and a view in one may refer to another. */
const dumpDatabases = `set --
${findOthers}
[ -z "$WHOLE_SERVER" ] || while IFS= read -r name; do set -- "$@" "$name"; say_database "$name"; done < /tmp/others
mariadb-dump -h "$DATABASE_HOST" -u root --single-transaction --routines --events --hex-blob --max-allowed-packet=256M \\
  --result-file="$DUMP" \${1:+--databases} -- app "$@"`;

/** The server's built-in accounts are left out. So is the password of `app`, because a restored copy gets a new one. */
const dumpAccounts = String.raw`ask "select if(is_role = 'Y', concat('create role if not exists ', quote(user), ';'), '') from mysql.user
  where user <> 'PUBLIC'" > "$DUMP.accounts"
accounts="from mysql.user where user not in ('root', 'mysql', 'mariadb.sys', 'healthcheck', 'PUBLIC')"
ask "select concat('show create user ', quote(user), '@', quote(host), ';') $accounts and is_role = 'N' and (user, host) <> ('app', '%')" > /tmp/questions
ask "select concat('show grants for ', quote(user), if(is_role = 'Y', '', concat('@', quote(host))), ';') $accounts" >> /tmp/questions
ask "source /tmp/questions" > /tmp/answers
sed -E "/^GRANT /s/ IDENTIFIED (BY PASSWORD|VIA [a-z0-9_]+ USING) '[^']*'//; s/$/;/" /tmp/answers >> "$DUMP.accounts"`;

export const mariadb: DatabaseEngine = {
  name: "MariaDB",
  port: 3306,
  dataPath: "/var/lib/mysql",
  variable: "DATABASE_URL",
  extension: "sql",
  unit: "table",
  companions: [".accounts"],
  command: [
    "mariadbd",
    "--innodb-buffer-pool-size=64M",
    "--max-allowed-packet=256M",
    "--log-bin-trust-function-creators=1",
  ],
  env: (password) => ({
    MARIADB_USER: "app",
    MARIADB_DATABASE: "app",
    MARIADB_PASSWORD: password,
    MARIADB_ROOT_PASSWORD: password,
  }),
  url: (host, password) => `mysql://app:${password}@${host}:3306/app`,
  isReady: `MYSQL_PWD="$MARIADB_PASSWORD" mariadb -h 127.0.0.1 -u app -e 'select 1' app`,
  dump: `${askServer}
${dumpDatabases}
${dumpAccounts}
ask "select concat('holds: ', (${countTables}))"
ask "select concat('warning: ', table_name, ' is not an InnoDB table, so it may not match the others')
  from information_schema.tables where ${isUsers("table_schema")} and engine <> 'InnoDB' limit 5"`,
  list: `${askServer}
${findOthers}
while IFS= read -r name; do say_database "$name"; done < /tmp/others`,
  // An older backup has no accounts file, and is loaded in the same way as an import.
  load: `export MYSQL_PWD="$MARIADB_PASSWORD"
load() { mariadb -h 127.0.0.1 -u root --default-character-set=utf8mb4 --binary-mode --max-allowed-packet=256M "$@" app; }
${requireEnding("^-- M[a-zA-Z]* dump", "^-- Dump completed")}
if [ -f "$DUMP.accounts" ]; then
  load < "$DUMP"
  # A grant outlives the table that it names, and cannot be given again without it.
  ! load --force < "$DUMP.accounts" 2>&1 | grep -a '^ERROR' | grep -avE '^ERROR (1054|1146|1305) ' >&2 ||
    fail "Its accounts could not be made again."
else
${importMariadb}
fi
load -NBe "select concat('loaded: ', (${countTables}))"`,
  stop: 'kill -TERM "$server"',
};
