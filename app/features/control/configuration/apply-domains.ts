import { conflict } from "~/base/errors";
import { visibleTo } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import { addDomain, removeDomain, updateDomain } from "~/features/deploy/domains/claims";
import { readDomains } from "~/features/deploy/domains/queries";
import { subjectOf } from "./difference";
import { isNamed, type Run } from "./run";

/** `apps` are those of the file, in its order. A domain that has gone to another app keeps its proof. */
export async function applyDomains(run: Run, apps: App[]): Promise<void> {
  const { platform, actor } = run;
  const entries = run.file.manifest.apps;
  const present = await readDomains(platform.db, visibleTo(actor), Number.MAX_SAFE_INTEGER);
  const unlisted = new Set(
    present.filter(({ app, domain }) => {
      const entry = entries.find(isNamed(app.name));
      return entry ? !entry.domains.some(({ hostname }) => hostname === domain.hostname) : run.prunes;
    }),
  );

  for (const [appIndex, app] of apps.entries()) {
    const wanted = entries[appIndex]?.domains ?? [];
    for (const [index, { hostname, primary = false }] of wanted.entries()) {
      await run.at(["apps", appIndex, "domains", index], async () => {
        if (primary && wanted.findIndex((one) => one.primary) < index)
          throw conflict("An app has one primary domain. Keep one.", "primary");
        const claims = present.filter(({ domain }) => domain.hostname === hostname);
        const own = claims.find((one) => one.app.id === app.id);
        const found = own ?? claims.find((one) => unlisted.has(one));
        const id = found?.domain.id ?? (await addDomain(platform, actor, { hostname, app_id: app.id })).id;
        const isMoved = found !== undefined && unlisted.delete(found);
        if (isMoved)
          run.moves.set(
            subjectOf("domain", hostname, app.name),
            subjectOf("domain", hostname, found.app.name),
          );
        if (isMoved || primary !== (own?.domain.isPrimary ?? false))
          await updateDomain(platform, actor, id, { app_id: app.id, primary });
        if (!found?.domain.verifiedAt)
          run.notes.push(
            `${hostname} is not verified yet. See its records with: keelson domains verify ${hostname}`,
          );
      });
    }
  }
  for (const { app, domain } of unlisted)
    await run.prune(subjectOf("domain", domain.hostname, app.name), () =>
      removeDomain(platform, actor, domain.id),
    );
}
