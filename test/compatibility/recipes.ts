// Projects that the latest recipes treat differently, and that an app from before must go on building as it did.
import { manifest } from "../support/checkouts";
import type { Client } from "../support/client";
import { Repository, type Files } from "../support/repository";

const projects: Record<string, Files> = {
  eleventy: manifest({
    scripts: { start: "eleventy --serve", build: "eleventy" },
    dependencies: { "@11ty/eleventy": "3" },
  }),
  next: {
    ...manifest({ dependencies: { next: "16", prisma: "6" }, engines: { pnpm: "9" } }),
    "prisma/schema.prisma": "",
  },
  heroku: {
    ...manifest({
      scripts: { start: "nodemon bin/www", "heroku-postbuild": "make" },
      devDependencies: { nodemon: "3" },
    }),
    "pnpm-lock.yaml": "",
    ".tool-versions": "nodejs 20.1.0",
    Aptfile: "ffmpeg",
  },
  django: {
    "manage.py": "django",
    "shop/wsgi.py": "",
    "shop/settings.py": 'ALLOWED_HOSTS = ["a"]',
    "requirements.txt": "django\npsycopg2",
  },
  uv: {
    "pyproject.toml": '[project]\nname = "a"\ndependencies = ["fastapi"]',
    "uv.lock": "",
    "src/a/main.py": "app = FastAPI()",
  },
  go: { "go.mod": "module shop\ngo 1.24.1", "main.go": "package main" },
  rust: { "Cargo.toml": '[package]\nname = "a"', "src/main.rs": "" },
  maven: { "pom.xml": "org.springframework.boot" },
  gradle: { "build.gradle": "plugins {\n  application\n}" },
  rails: { Gemfile: 'gem "pg"', "config/application.rb": "" },
  php: { "index.php": "", "composer.json": '{"require": {"ext-gd": "*"}}' },
  dockerfile: { Dockerfile: "FROM busybox", Procfile: "release: migrate" },
};

/** Returns a function that asks an installation for each project's plan. */
export function planner(): (api: Client, settings?: object) => Promise<Record<string, unknown>> {
  const files = Object.entries(projects).flatMap(([folder, own]) =>
    Object.entries(own).map(([name, content]) => [`${folder}/${name}`, content]),
  );
  const repo = new Repository(Object.fromEntries(files));
  return async (api, settings) => {
    const plans: Record<string, unknown> = {};
    for (const folder of Object.keys(projects)) {
      const { build } = await api.post("/api/repos/inspect", {
        repo_url: repo.path,
        root_dir: folder,
        ...settings,
      });
      plans[folder] = [build.framework.id, build.release_command, build.dockerfile];
    }
    return plans;
  };
}
