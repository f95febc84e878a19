import { send } from "../test/support/http";
import { Installation } from "../test/support/installation";
import { hosts } from "../test/support/pushes";
import { Repository, sampleApp } from "../test/support/repository";
import { median, type Figure } from "./figures";

const rounds = 7;

export async function pushFigures(): Promise<Figure[]> {
  const { api, url } = await Installation.start({ KEELSON_RUNTIME: "docker" });
  const repo = new Repository(sampleApp("first"));
  const app = await api.launch({ repo_url: repo.path });
  const { secret } = await api.post(`/api/apps/${app.id}/webhook/rotate`);
  const times = { health: [] as number[], answer: [] as number[], build: [] as number[] };
  for (let round = 0; round < rounds; round++) {
    const request = hosts.github?.(
      { ref: "refs/heads/main", commit: repo.commit({ VERSION: `v${round}` }) },
      secret,
    );
    const askedAt = Date.now();
    await send(`${url}/health`);
    const sentAt = Date.now();
    const answer = await send(`${url}/v1/webhooks/github/${app.id}`, request);
    times.health.push(sentAt - askedAt);
    times.answer.push(Date.now() - sentAt);
    const deployment = await api.live({ id: JSON.parse(answer.text).deployment_id });
    times.build.push(Date.parse(deployment.started_at ?? "") - sentAt);
  }
  const figure = (measure: string, values: number[], limitMs: number): Figure => ({
    measure,
    keelson: `${median(values)} ms`,
    baseline: `${median(times.health)} ms for /health`,
    result: `${Math.max(...values)} ms at worst`,
    target: { text: `within ${limitMs} ms`, met: Math.max(...values) <= limitMs },
  });
  return [
    figure("A signed push to its answer", times.answer, 200),
    figure("A signed push to its build's start", times.build, 1000),
  ];
}
