import type { ReactElement } from "react";
import type { ClusterStanding } from "~/features/deploy/kubernetes/app-schemas";
import { ButtonLink } from "~/ui/button";
import { Card, Facts } from "~/ui/page";
import { paths } from "~/ui/paths";
import type { PieceView, SafetyView } from "../overview";

type Share = [count: number, of: number];
type Summary = Record<"backedUp" | "proven" | "offMachine", Share> & { troubled: number };

/** Each app, volume and database counts once, also a database that several apps share. */
export function summarise(standings: SafetyView[], inClusters: ClusterStanding[]): Summary {
  const pieces = [
    ...new Map(standings.flatMap((one) => [one, ...one.data]).map((one) => [one.id, one])).values(),
  ];
  const providers = standings.flatMap(({ provider }) => provider ?? []);
  const withData = inClusters.filter(({ volumes }) => volumes > 0);
  const saved = withData.filter((one) => one.last_backup_at).length;
  const total = pieces.length + withData.length;
  const count = (which: (piece: PieceView) => unknown): number => pieces.filter(which).length;
  return {
    backedUp: [
      count((one) => one.last_backup) + saved + providers.filter((one) => one.last_backup_at).length,
      total + providers.length,
    ],
    proven: [count((one) => one.last_proof), total],
    offMachine: [count((one) => one.last_off_machine?.current) + saved, total],
    troubled:
      standings.filter(({ level }) => level === "in_trouble").length +
      withData.filter((one) => one.overdue || one.empty || one.read_error).length,
  };
}

export function SafetyCard({ backedUp, proven, offMachine, troubled }: Summary): ReactElement {
  const share = ([count, total]: Share): ReactElement => (
    <span className={count < total ? "text-warn" : undefined}>{`${count} of ${total}`}</span>
  );
  return (
    <Card
      title="Is the data safe?"
      description="Each app's configuration, each volume and each database is counted separately."
      actions={
        <ButtonLink to={paths.backups} small>
          See the backups
        </ButtonLink>
      }
    >
      <Facts
        facts={{
          "Backed up": share(backedUp),
          "Restore proven": share(proven),
          "Off-site copy": share(offMachine),
          "Failed, damaged or overdue": troubled > 0 ? <span className="text-bad">{troubled}</span> : "None",
        }}
      />
    </Card>
  );
}
