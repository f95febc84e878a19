import { unknownStart, type Framework } from "../framework";
import { withNodeAssets } from "../node/assets";
import { isSite } from "../node/sites";
import type { Steps } from "../plan";
import type { Project } from "../project";
import { chooseVersion, readVersionFile, versionIn, type Releases } from "../versions";

const releases: Releases = { language: "Ruby", lines: ["3.4", "4.0", "3.3", "3.2", "3.1"] };
const bundlerFiles = ["Gemfile", "Gemfile.lock", ".ruby-version", ".tool-versions"];

async function rubySteps(project: Project, environment: Record<string, string> = {}): Promise<Steps> {
  const gemfile = await project.readAll(["Gemfile"]);
  const request =
    versionIn("Gemfile", /^ruby[ (]+["']([^"'#\n]+)["']/m.exec(gemfile)?.[1]) ??
    (await readVersionFile(project, [".ruby-version"]));
  const needsSource =
    /^[^#\n]*\b(gemspec|path:|:path|eval_gemfile|require_relative)/m.test(gemfile) ||
    (await project.list("vendor/cache", "files")).length > 0;
  return {
    image: { base: { setting: "KEELSON_RUBY_IMAGE", version: chooseVersion(project, releases, [request]) } },
    tools: ["ruby", "bundle"],
    install: {
      command: "bundle install",
      files: needsSource ? null : await project.present(bundlerFiles),
      folders: ["vendor/gems-installed"],
    },
    build: null,
    programFolders: ["vendor/gems-installed/bin"],
    environment: {
      GEM_HOME: "{source}/vendor/gems-installed",
      BUNDLE_WITHOUT: "development:test",
      RACK_ENV: "production",
      ...environment,
    },
  };
}

// Run through `ruby`, because a file committed on Windows is not executable.
const railsCommand = "bundle exec ruby bin/rails";

export const rails: Framework = {
  id: "rails",
  name: "Rails",
  language: "Ruby",
  matches: async (project) => (await project.present(["Gemfile", "config/application.rb"])).length === 2,
  async describe(project) {
    const hasAssets = /^[^#\n]*\b(sprockets-rails|propshaft|sass-rails|webpacker|vite_rails)\b/m.test(
      await project.readAll(["Gemfile"]),
    );
    const environment = { RAILS_ENV: "production", RAILS_LOG_TO_STDOUT: "1", RAILS_SERVE_STATIC_FILES: "1" };
    return withNodeAssets(project, {
      ...(await rubySteps(project, environment)),
      build: hasAssets ? `SECRET_KEY_BASE=unused-in-builds ${railsCommand} assets:precompile` : null,
      beforeStart:
        ': "${RAILS_MASTER_KEY:-${SECRET_KEY_BASE:?Rails needs a key. Add the variable RAILS_MASTER_KEY or SECRET_KEY_BASE to the app.}}"',
      // Replicas on one machine share the folder, and Rails refuses to start if it finds another replica's pid file.
      serve: {
        command: `${railsCommand} server --binding "$HOST" --port "$PORT" --pid "tmp/pids/$PORT.pid"`,
      },
    });
  },
};

export const ruby: Framework = {
  id: "ruby",
  name: "Ruby",
  language: "Ruby",
  async matches(project) {
    if (!(await project.has("Gemfile"))) return false;
    return (
      (await project.has("config.ru")) || Boolean((await project.procfile()).web) || !(await isSite(project))
    );
  },
  async describe(project) {
    const command = /^[^#\n]*["']puma["']/m.test(await project.readAll(["Gemfile"]))
      ? 'bundle exec puma --bind "tcp://$HOST:$PORT"'
      : 'bundle exec rackup --host "$HOST" --port "$PORT"';
    return {
      ...(await rubySteps(project)),
      serve: (await project.has("config.ru"))
        ? { command }
        : unknownStart("Nothing says how this Ruby app starts.", "Add a config.ru"),
    };
  },
};
