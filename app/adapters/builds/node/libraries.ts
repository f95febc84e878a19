// What a Node project's dependencies need besides Node: programs and libraries from Debian, and steps after the install.
import { inTurn } from "../commands";
import type { ImageSteps } from "../plan";
import type { Project } from "../project";
import { joinPackages, packagesFor, type LibraryRule } from "../system-packages";

const certificates = ["ca-certificates", "openssl"];
const compilers = ["ca-certificates", "g++", "git", "make", "python3"];
/** With this node-gyp takes Node's headers from the image, and does not download them. */
const compilerEnvironment = { npm_config_nodedir: "/usr/local" };

const rules: LibraryRule[] = [
  { dependencies: ["prisma", "@prisma/client"], run: certificates },
  // Playwright downloads a browser of its own, which needs the libraries that Debian's brings.
  { dependencies: ["puppeteer", "playwright", "playwright-chromium"], run: ["chromium", "fonts-liberation"] },
  { dependencies: ["fluent-ffmpeg"], run: ["ffmpeg"] },
  { dependencies: ["gm"], run: ["graphicsmagick"] },
  { dependencies: ["simple-git"], run: ["ca-certificates", "git"] },
  { dependencies: ["node-tesseract-ocr"], run: ["tesseract-ocr"] },
  { dependencies: ["pg-native", "libpq"], run: ["libpq5"], build: ["libpq-dev"] },
];

/** The last major versions that use a hash which OpenSSL 3 has dropped. */
const oldBundlers = {
  webpack: 4,
  "react-scripts": 4,
  "@vue/cli-service": 4,
  "@angular/cli": 12,
  nuxt: 2,
  gatsby: 2,
};

const gitDependency = /^(git[+:@]|github:|gitlab:|bitbucket:|[\w-][\w.-]*\/[\w.-]+(#.*)?$)|\.git(#.*)?$/;

export function majorOf(project: Project, dependency: string): number | undefined {
  const major = /^[\^~=v]?(\d{1,4})\b/.exec(String(project.dependencies[dependency]))?.[1];
  return major === undefined ? undefined : Number(major);
}

export interface Libraries {
  image: Pick<ImageSteps, "packages" | "packagesIfNeeded" | "environment">;
  environment: Record<string, string>;
  /** Runs in the app's folder after the install, with all the source there. */
  generate: string | null;
}

async function prismaStep(project: Project): Promise<string | false> {
  const schemas = await project.readable([
    "prisma/schema.prisma",
    "prisma/schema/schema.prisma",
    "schema.prisma",
    "prisma.config.ts",
  ]);
  const scripts = ["postinstall", "prepare", "prebuild", "build"].map((name) => project.script(name));
  if (!project.dependsOn("prisma") || schemas.length === 0 || scripts.join().includes("prisma generate"))
    return false;
  if (
    !project.findings.corrects(
      "Prisma's client is not generated from the schema, and its OpenSSL is missing.",
    )
  )
    return false;
  project.findings.explain(`prisma generate runs after the install, because there is ${schemas[0]}.`);
  // Its configuration insists on an address, although generating connects to nothing.
  return 'DATABASE_URL="${DATABASE_URL:-postgres://unused}" prisma generate';
}

/** `all` are the project and the packages of its workspace that are installed with it. */
export async function librariesOf(project: Project, all: Project[], nodeMajor: number): Promise<Libraries> {
  const { findings } = project;
  const prisma = await prismaStep(project);
  if (!findings.isLatest) return { image: {}, environment: {}, generate: null };
  const runsWith = (name: string): boolean =>
    all.some((one) =>
      name === "prisma" ? one.dependsOn(name) : Object.hasOwn(one.manifest?.dependencies ?? {}, name),
    );
  const fromGit = all
    .flatMap((one) => Object.entries(one.dependencies))
    .find(([, from]) => gitDependency.test(String(from).slice(0, 300)));
  if (fromGit) findings.explain(`Debian's git, because ${fromGit[0]} comes from a git repository.`);
  const compiles = (await project.has("binding.gyp")) || runsWith("pg-native") || runsWith("libpq");
  if (compiles) findings.explain("A compiler, because an addon is built from its source.");
  const [oldBundler] =
    Object.entries(oldBundlers).find(
      ([name, last]) => nodeMajor >= 17 && (majorOf(project, name) ?? Infinity) <= last,
    ) ?? [];
  if (oldBundler)
    findings.explain(`OpenSSL's legacy provider, because this version of ${oldBundler} needs it.`);
  const hasPlaywright = runsWith("playwright");
  return {
    image: {
      packages: joinPackages(
        packagesFor(project, rules, runsWith),
        fromGit && { build: ["ca-certificates", "git"] },
        compiles && { build: compilers },
      ),
      environment: {
        // These would download what only development or tests need.
        CYPRESS_INSTALL_BINARY: "0",
        HUSKY: "0",
        PUPPETEER_SKIP_DOWNLOAD: "true",
        ...(compiles && compilerEnvironment),
      },
      // Whether an addon has a prebuilt binary shows only when it is installed.
      packagesIfNeeded: compiles
        ? undefined
        : {
            when: /gyp ERR!|\b(git|make|node-gyp|python3?):? (command )?not found|spawn git ENOENT|find the binary git|"git" in \$PATH/,
            build: compilers,
            environment: compilerEnvironment,
          },
    },
    environment: {
      ...(oldBundler && { NODE_OPTIONS: "--openssl-legacy-provider" }),
      ...(runsWith("puppeteer") && { PUPPETEER_EXECUTABLE_PATH: "/usr/bin/chromium" }),
      // With 0 the browser goes into node_modules, and so into the image.
      ...((hasPlaywright || runsWith("playwright-chromium")) && { PLAYWRIGHT_BROWSERS_PATH: "0" }),
    },
    generate: inTurn(prisma, hasPlaywright && "playwright install chromium"),
  };
}
