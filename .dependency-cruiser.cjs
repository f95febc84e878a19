/**
 * @param {string} name
 * @param {string} from
 * @param {string} allowed
 */
function only(name, from, allowed) {
  return {
    name,
    severity: "error",
    from: { path: from },
    to: { path: "^(app|cli|edge|server|workers)/", pathNot: allowed },
  };
}

const domains = ["identity", "machines", "storage", "deploy", "apps", "backups", "monitoring", "control"];

module.exports = {
  forbidden: [
    only("base-stands-alone", "^app/base/", "^app/base/"),
    only("adapters-use-only-base", "^app/adapters/", "^app/(adapters|base)/"),
    only("ui-stands-alone", "^app/ui/", "^app/ui/"),
    only("features-look-down", "^app/features/", "^app/(features|adapters|base|ui)/"),
    only("web-knows-no-route", "^app/web/", "^app/(web|features|adapters|base|ui)/"),
    only("workers-call-features", "^workers/", "^(workers|app/(features|base))/"),
    only("edge-knows-no-feature", "^edge/", "^(edge|app/base)/"),
    {
      name: "app-knows-no-entry",
      severity: "error",
      from: { path: "^app/" },
      to: { path: "^(cli|edge|server|workers)/" },
    },
    {
      name: "adapters-read-no-table",
      severity: "error",
      from: { path: "^(app/adapters|edge)/" },
      to: { path: "^app/base/state/" },
    },
    {
      name: "client-loads-no-server",
      severity: "error",
      from: { path: "^cli/client/" },
      to: {
        path: "^app/",
        pathNot: [
          "^app/base/(bytes|errors|text|time|system/files|network/hosts)\\.ts$",
          "^app/features/deploy/(sources/app-name|deployments/(states|pending-wording))\\.ts$",
          "^app/features/control/(configuration|change-plans)/wording\\.ts$",
        ],
        dependencyTypesNot: ["type-only"],
      },
    },
    { name: "no-cycle", severity: "error", from: {}, to: { circular: true } },
    {
      name: "every-subject-is-in-a-domain",
      severity: "error",
      from: {},
      to: { path: "^app/features/[^/]+/", pathNot: `^app/features/(${domains.join("|")})/[^/]+/` },
    },
  ],
  options: {
    tsConfig: { fileName: "tsconfig.json" },
    tsPreCompilationDeps: true,
    exclude: "node_modules|\\.test\\.ts$",
  },
};
