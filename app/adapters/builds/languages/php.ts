import { inTurn } from "../commands";
import type { Description, Framework } from "../framework";
import { withNodeAssets } from "../node/assets";
import { valueAt, type Project } from "../project";
import { chooseVersion, versionIn, type Releases } from "../versions";

const releases: Releases = { language: "PHP", lines: ["8.4", "8.5", "8.3", "8.2", "8.1"] };

/** Extensions that the official image can compile when composer.json asks, with the headers that each needs. */
const optionalExtensions = {
  bcmath: "",
  exif: "",
  gd: "libpng-dev",
  gmp: "libgmp-dev",
  intl: "libicu-dev",
  pcntl: "",
  pgsql: "",
  sockets: "",
  zip: "libzip-dev",
};

function imageSetup(composer: unknown, documentRoot: string): string[] {
  const asked = Object.entries(optionalExtensions).filter(([name]) =>
    valueAt(composer, "require", `ext-${name}`),
  );
  const packages = ["git", "unzip", "libpq-dev", ...asked.map(([, headers]) => headers)].filter(Boolean);
  const site = [
    "ServerName localhost",
    `DocumentRoot ${documentRoot}`,
    `<Directory ${documentRoot}>`,
    "Require all granted",
    "AllowOverride All",
    "Options FollowSymLinks",
    "</Directory>",
    "RedirectMatch 404 /[.](?!well-known/)|^/(auth[.]json|composer[.](json|lock))$",
    // The image has no php.ini, and PHP would then show errors to visitors.
    "php_flag display_errors off",
    "php_flag log_errors on",
    "SetEnvIf X-Forwarded-Proto ^https$ HTTPS=on",
  ];
  return [
    `apt-get update && apt-get install -y --no-install-recommends ${packages.join(" ")} && rm -rf /var/lib/apt/lists/*`,
    ["docker-php-ext-install mysqli pdo_mysql pdo_pgsql", ...asked.map(([name]) => name)].join(" "),
    "a2enmod rewrite && echo 'Listen ${PORT}' > /etc/apache2/ports.conf",
    `printf '%s\\n' '${site.join("' '")}' > /etc/apache2/sites-available/000-default.conf`,
  ];
}

async function describePhp(project: Project): Promise<Description> {
  const composer = await project.parse("composer.json", "JSON");
  const version = chooseVersion(project, releases, [
    versionIn("composer.json", valueAt(composer, "require", "php")),
  ]);
  const hasPublic = await project.has("public/index.php");
  const needsSource = /"type": ?"(path|artifact)"|"patches/.test(await project.readAll(["composer.json"]));
  const usesComposer = composer !== undefined;
  return {
    image: {
      base: { setting: "KEELSON_PHP_IMAGE", version },
      borrowed: [
        {
          image: { setting: "KEELSON_COMPOSER_IMAGE" },
          from: "/usr/bin/composer",
          to: "/usr/bin/composer",
        },
      ],
      setup: imageSetup(composer, hasPublic ? "/app/public" : "/app"),
      cache: ".cache",
    },
    tools: usesComposer ? ["php", "composer"] : ["php"],
    install: usesComposer
      ? {
          // The autoloader and the scripts need the source, so the build runs them.
          command: "composer install --no-dev --no-interaction --no-autoloader --no-scripts",
          files: needsSource ? null : await project.present(["composer.json", "composer.lock", "auth.json"]),
          folders: ["vendor"],
        }
      : null,
    build: usesComposer ? "composer dump-autoload --no-dev --no-interaction --optimize" : null,
    programFolders: ["vendor/bin"],
    environment: { COMPOSER_CACHE_DIR: "{home}/.cache/composer" },
    serve: {
      command: "apache2-foreground",
      commandWithoutImage: `php -S "$HOST:$PORT" -t ${hasPublic ? "public" : "."}`,
    },
  };
}

export const laravel: Framework = {
  id: "laravel",
  name: "Laravel",
  language: "PHP",
  matches: async (project) => (await project.present(["artisan", "composer.json"])).length === 2,
  async describe(project) {
    const app = await describePhp(project);
    // A new project keeps these in a SQLite file, which is not in the repository.
    const keepsStateInSqlite = /'DB_CONNECTION', ?'sqlite'/.test(
      await project.readAll(["config/database.php"]),
    );
    const withoutDatabase =
      '{ [ -n "$DB_CONNECTION" ] || export SESSION_DRIVER="${SESSION_DRIVER:-cookie}" CACHE_STORE="${CACHE_STORE:-file}"; }';
    return withNodeAssets(project, {
      ...app,
      environment: { ...app.environment, APP_ENV: "production", LOG_CHANNEL: "stderr" },
      beforeStart:
        inTurn(
          ': "${APP_KEY:?Laravel needs a key. Add this variable to the app, with the output of: php artisan key:generate --show}"',
          keepsStateInSqlite && withoutDatabase,
        ) ?? undefined,
    });
  },
};

export const php: Framework = {
  id: "php",
  name: "PHP",
  language: "PHP",
  matches: async (project) => (await project.present(["index.php", "public/index.php"])).length > 0,
  describe: async (project) => withNodeAssets(project, await describePhp(project)),
};
