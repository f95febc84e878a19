// Prepares the official PHP image: its extensions, and Apache's site.
import { inTurn } from "../commands";
import type { Project } from "../project";

/** What the official image has already, and what every app gets. */
const present =
  `ctype curl date dom fileinfo filter hash iconv json libxml mbstring mysqli mysqlnd openssl pcre pdo
  pdo_mysql pdo_pgsql pdo_sqlite phar posix random readline reflection session simplexml sodium spl sqlite3 standard
  tokenizer xml xmlreader xmlwriter zend-opcache opcache zlib`.split(/\s+/);

/** Extensions whose source is in the official image, with the headers that each needs. Version 1 had only these. */
const firstExtensions: Record<string, string> = {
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

const bundled: Record<string, string> = {
  ...firstExtensions,
  bz2: "libbz2-dev",
  calendar: "",
  ffi: "libffi-dev",
  ftp: "libssl-dev",
  gd: "libpng-dev libjpeg-dev libwebp-dev libfreetype-dev",
  gettext: "",
  ldap: "libldap2-dev",
  shmop: "",
  soap: "libxml2-dev",
  sysvmsg: "",
  sysvsem: "",
  sysvshm: "",
  tidy: "libtidy-dev",
  xsl: "libxslt1-dev",
};

const fromPecl: Record<string, string> = {
  amqp: "librabbitmq-dev",
  apcu: "",
  igbinary: "",
  imagick: "libmagickwand-dev",
  memcached: "libmemcached-dev libssl-dev zlib1g-dev",
  mongodb: "libssl-dev",
  redis: "",
  yaml: "libyaml-dev",
};

/** The names of the extensions that are required, each with what requires it. */
export type Extensions = Map<string, string>;

function extensionSetup({ findings }: Project, required: Extensions): string[] {
  const isInstalled = (name: string): boolean => {
    const source = required.get(name);
    if (source === "composer.json" && Object.hasOwn(firstExtensions, name)) return true;
    return source !== undefined && findings.corrects(`PHP lacks ${name}, which ${source} needs.`);
  };
  const compiled = Object.keys(bundled).filter(isInstalled);
  const downloaded = Object.keys(fromPecl).filter(isInstalled);
  for (const [name, source] of required) {
    if ([...compiled, ...downloaded].includes(name))
      findings.explain(`PHP's ${name}, because ${source} needs it.`);
    else if (findings.isLatest && !present.includes(name))
      findings.warn(`${source} needs PHP's ${name}, which Keelson cannot install. That takes a Dockerfile.`);
  }
  const hasFormats = compiled.includes("gd") && findings.corrects("gd lacks JPEG, WebP and fonts.");
  const headers = { ...(findings.isLatest ? bundled : firstExtensions), ...fromPecl };
  const packages = [
    "git",
    "unzip",
    "libpq-dev",
    ...[...compiled, ...downloaded].map((name) => headers[name]),
  ];
  const commands = [
    `apt-get update && apt-get install -y --no-install-recommends ${packages.filter(Boolean).join(" ")} && rm -rf /var/lib/apt/lists/*`,
    inTurn(
      hasFormats && "docker-php-ext-configure gd --with-jpeg --with-webp --with-freetype",
      ["docker-php-ext-install mysqli pdo_mysql pdo_pgsql", ...compiled].join(" "),
    ),
    // Without it each request compiles every file again. Later images have it built in.
    findings.isLatest && "php -m | grep -qi opcache || docker-php-ext-install opcache",
    ...downloaded.map((name) => `yes '' | pecl install ${name} && docker-php-ext-enable ${name}`),
  ];
  return commands.filter((command) => typeof command === "string");
}

export interface Site {
  /** The document root, from the app's folder. */
  folder: string;
  /** Paths that are not files go to index.php, though no .htaccess says so. */
  hasFrontController: boolean;
}

function apacheSetup({ findings }: Project, { folder, hasFrontController }: Site): string[] {
  const documentRoot = folder === "." ? "/app" : `/app/${folder}`;
  const seesVisitor = findings.corrects("PHP sees the edge's address in place of the visitor's.");
  const site = [
    "ServerName localhost",
    `DocumentRoot ${documentRoot}`,
    `<Directory ${documentRoot}>`,
    "Require all granted",
    "AllowOverride All",
    "Options FollowSymLinks",
    ...(hasFrontController ? ["FallbackResource /index.php", "CGIPassAuth On"] : []),
    "</Directory>",
    "RedirectMatch 404 /[.](?!well-known/)|^/(auth[.]json|composer[.](json|lock))$",
    // The image has no php.ini, and PHP would then show errors to visitors.
    "php_flag display_errors off",
    "php_flag log_errors on",
    "SetEnvIf X-Forwarded-Proto ^https$ HTTPS=on",
    // Apache removes the header that it reads, and some apps read X-Forwarded-For themselves.
    // It takes a private address only from a proxy that is called internal, and only the edge can reach the app.
    ...(seesVisitor
      ? ["RemoteIPHeader X-Real-IP", "RemoteIPInternalProxy 0.0.0.0/1 128.0.0.0/1 ::/1 8000::/1"]
      : []),
  ];
  return [
    `a2enmod rewrite${seesVisitor ? " remoteip headers expires" : ""} && echo 'Listen \${PORT}' > /etc/apache2/ports.conf`,
    `printf '%s\\n' '${site.join("' '")}' > /etc/apache2/sites-available/000-default.conf`,
  ];
}

export function imageSetup(project: Project, extensions: Extensions, site: Site): string[] {
  return [...extensionSetup(project, extensions), ...apacheSetup(project, site)];
}
