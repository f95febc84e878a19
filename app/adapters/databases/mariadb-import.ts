// Loads a dump from another MariaDB or MySQL server into the database `app`. A dump escapes line breaks inside values,
// so data lines can be recognised by how they begin, and they are never rewritten.

const goodDump =
  "mariadb-dump --single-transaction --routines --events NAME > dump.sql (or mysqldump, with the same options)";

/** Keeps `database` set to the database that the current line belongs to. It is empty in a dump that names none. */
const followDatabase = String.raw`BEGIN { tick = "\140" }
/^(USE|CREATE DATABASE) / {
  database = $0
  sub(/^(USE|CREATE DATABASE) +(\/\*[^*]*\*\/ +|IF NOT EXISTS +)?/, "", database)
  if (substr(database, 1, 1) == tick) sub(tick "([ ;].*)?\r?$", "", database); else sub(/[ ;].*/, "", database)
  sub("^" tick, "", database)
}
{ isSystem = database ~ /^(mysql|sys|information_schema|performance_schema)$/ }`;

const listDatabases = String.raw`${followDatabase}
!isSystem && /^(CREATE (TABLE|SEQUENCE|DEFINER|PROCEDURE|FUNCTION)|INSERT |REPLACE |\/\*!50001 )/ && !seen[database]++ { print database }`;

const rewrite = String.raw`${followDatabase}
isSystem || (database != "" && database != ENVIRON["CHOSEN"]) { next }
/^(INSERT |REPLACE |\()/ { print; next }
# The place of the old server among its replicas, which may take several lines.
/^(SET @@GLOBAL.GTID_PURGED|SET GLOBAL gtid_slave_pos|CHANGE (MASTER|REPLICATION SOURCE) |(STOP|START) (ALL )?(SLAVE|REPLICA))/ { isReplication = 1 }
isReplication { isReplication = $0 !~ /;\r?$/; next }
/^(USE |(\/\*![0-9]+ )?DROP DATABASE )/ { next }
# The collations of MySQL 8, by the names that MariaDB has for them.
{ gsub(/utf8mb4_0900_bin/, "utf8mb4_nopad_bin"); gsub(/utf8mb4_0900_/, "utf8mb4_uca1400_nopad_") }
/^CREATE DATABASE / {
  if (match($0, /CHARACTER SET [a-z0-9]+( COLLATE [a-z0-9_]+)?/)) print "ALTER DATABASE app " substr($0, RSTART, RLENGTH) ";"
  next
}
/^ALTER DATABASE / { sub("^ALTER DATABASE (" tick "[^" tick "]*" tick "|[^ ]+) CHARACTER", "ALTER DATABASE app CHARACTER") }
# The accounts of the old server do not exist here.
/^(\/\*!|CREATE )/ { sub("DEFINER=" tick "[^" tick "]*" tick "@" tick "[^" tick "]*" tick, "DEFINER=" tick "app" tick "@" tick "%" tick) }
{ gsub("nextval\\(" tick "[^" tick "]*" tick "\\.", "nextval(" tick "app" tick "."); print }`;

export const importMariadb = String.raw`dump | LC_ALL=C awk '${listDatabases}' > /tmp/databases
[ "$(wc -l < /tmp/databases)" -le 1 ] ||
  fail "It holds several databases: $(sed '$!s/$/, /' /tmp/databases | tr -d '\n'). Import each into a database of its own, from: ${goodDump}"
{ dump | CHOSEN=$(cat /tmp/databases) LC_ALL=C awk '${rewrite}' || echo 'The dump could not be read to its end;'; } | load ||
  fail "Its first error is below. Correct that statement, or make the dump with: ${goodDump}"`;
