import { and, gt, inArray, ne, sql } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { ago, minute } from "~/base/time";
import { apps } from "~/features/apps/apps/tables";
import { judgeSubjects, thePlatform, type Judged } from "~/features/backups/safety/judge";
import { subjectsOf } from "~/features/backups/safety/subjects";
import { overdueInClusters } from "~/features/deploy/kubernetes/backup-status";
import { reportedReplicas } from "~/features/deploy/kubernetes/location";
import type { Platform } from "~/features/platform";
import { recentSamples, type MinuteSample } from "../usage/recent";
import { readAvailability, stopped, type Standing } from "./availability";
import { evaluateDestinations, evaluateLoneData, readBackupRules } from "./backups";
import { Incidents } from "./incidents";
import { kinds, ruleKinds, type RuleKind } from "./kinds";
import { readMachine } from "./machine";
import {
  gauges,
  readGauge,
  readOverdue,
  readStreak,
  readVolumes,
  type Overdue,
  type Reading,
} from "./readings";
import { loadRules, type Rules } from "./rules";
import { alerts, failureStreaks, type Streak } from "./tables";

type GaugeKind = keyof typeof gauges;

interface Evidence {
  app: Standing & { id: string; volumeBytes: number };
  rules: Rules;
  samples: MinuteSample[];
  streaks: Streak[];
  /** Missing for an app in a cluster, whose backups the cluster takes. */
  safety: Judged | undefined;
  overdueInCluster: Overdue | undefined;
  /** When it was last down or crashing. */
  outageEndedAt: Date | undefined;
}

const gaugeKinds = Object.keys(gauges) as GaugeKind[];
const outageKinds = ["offline", "crashloop"] as const;

function readingsOf(evidence: Evidence, incidents: Incidents): Record<RuleKind, Reading> {
  const { app, rules, samples, streaks, overdueInCluster, outageEndedAt = new Date(0) } = evidence;
  const hasFired = (kind: RuleKind): boolean => incidents.find(app.id, kind) !== undefined;
  const gauge = (kind: GaugeKind, minutes = samples): Reading =>
    app.desired === "running" ? readGauge(gauges[kind], minutes, rules[kind], incidents.now) : stopped;
  const streak = (kind: RuleKind): Reading =>
    readStreak(
      streaks.find((one) => one.kind === kind),
      rules[kind],
      incidents.now,
    );
  // The errors of an outage are part of that incident.
  const sinceOutage = outageKinds.some(hasFired) ? [] : samples.filter(({ time }) => time >= outageEndedAt);
  return {
    ...readAvailability(app, rules, hasFired),
    error_rate: gauge("error_rate", sinceOutage),
    cpu: gauge("cpu"),
    memory: gauge("memory"),
    network: gauge("network"),
    deployment_failed: streak("deployment_failed"),
    disk: readVolumes(app.volumeBytes, rules.disk),
    ...readBackupRules(evidence.safety, rules, incidents.now),
    ...(overdueInCluster && {
      backup_overdue: readOverdue(overdueInCluster, rules.backup_overdue, incidents.now),
    }),
  };
}

async function evaluateApps(tx: Database, incidents: Incidents, judged: Map<string, Judged>): Promise<void> {
  const { id, workspaceId, name, desired, currentDeploymentId, replicas, crashCount, crashReason } = apps;
  const healthyReplicas = sql<number>`coalesce(${reportedReplicas}, (select count(*)::int from replicas
    where replicas.app_id = apps.id and state = 'ready' and not unhealthy))`;
  const volumeBytes = sql<number>`(select coalesce(sum(size_bytes), 0)::float from volumes where volumes.app_id = apps.id)`;
  const all = await tx
    .select({
      id,
      workspaceId,
      name,
      desired,
      currentDeploymentId,
      replicas,
      crashCount,
      crashTimes: apps.crashTimes,
      crashReason,
      healthyReplicas,
      volumeBytes,
      createdAt: apps.createdAt,
    })
    .from(apps)
    .where(ne(desired, "deleted"));
  if (all.length === 0) return;
  const rulesOf = await loadRules(tx);
  const minutes = all.flatMap((app) =>
    gaugeKinds.map((kind) => Math.max(rulesOf(app.id)[kind].sustain_minutes, kinds[kind].calmMinutes)),
  );
  // The current minute does not count, and the one before may not be written yet.
  const since = ago((Math.max(...new Set(minutes)) + 2) * minute);
  const samples = await recentSamples(tx, since);
  const streaks = await tx.select().from(failureStreaks);
  const lateInClusters = new Map(await overdueInClusters(tx));
  const outages = await tx
    .select({ appId: alerts.appId, endedAt: alerts.endedAt })
    .from(alerts)
    .where(and(gt(alerts.endedAt, since), inArray(alerts.kind, outageKinds)))
    .orderBy(alerts.endedAt);

  for (const app of all) {
    const evidence: Evidence = {
      app,
      rules: rulesOf(app.id),
      samples: samples.get(app.id) ?? [],
      streaks: streaks.filter(({ appId }) => appId === app.id),
      safety: judged.get(app.id),
      overdueInCluster: lateInClusters.has(app.id)
        ? { lastGood: lateInClusters.get(app.id) ?? null, createdAt: app.createdAt }
        : undefined,
      outageEndedAt: outages.findLast(({ appId }) => appId === app.id)?.endedAt ?? undefined,
    };
    const readings = readingsOf(evidence, incidents);
    for (const kind of ruleKinds) await incidents.judge(app, kind, evidence.rules[kind], readings[kind]);
  }
}

/** One pass over every rule. All that it remembers is in Postgres, so any worker may make the next. */
export async function evaluateAlerts(platform: Platform): Promise<void> {
  const machine = await readMachine(platform);
  await platform.db.transaction(async (tx) => {
    const incidents = await Incidents.lock(tx);
    for (const [kind, rule, reading] of machine) await incidents.judge(null, kind, rule, reading);
    const judged = await judgeSubjects(tx, [...(await subjectsOf(tx)), thePlatform]);
    await evaluateApps(tx, incidents, new Map(judged.map((one) => [one.subject.id, one])));
    await evaluateLoneData(incidents, judged);
    await evaluateDestinations(tx, incidents);
    await incidents.endTheRest();
  });
}
