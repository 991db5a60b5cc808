import { LIMITS } from "../model/limits.ts";
import type { Address, Report } from "../model/messages.ts";
import type { Timestamp } from "../model/time.ts";
import type { Status } from "../model/wire.ts";
import { coordinatorAddresses, shardAddress } from "../placement/layout.ts";
import { hottestOf } from "../shard/hot-keys.ts";
import type { Route } from "./router.ts";

/** Asks every shard and coordinator how it is doing. One that does not answer in time is listed, and left out of the rest. */
export async function gatherStatus({ courier, layout, deadline }: Route, now: Timestamp): Promise<Status> {
  const objects = [...layout.shards.map((shard) => shardAddress(layout, shard)), ...coordinatorAddresses(layout)];
  const status: Status = {
    unfinished: [],
    unfinishedCount: 0,
    hotKeys: [],
    commits: 0,
    aborts: {},
    recoveries: {},
    unreachable: [],
  };
  const answers = await Promise.all(objects.map((object) => courier.ask(object, { kind: "report" }, deadline)));
  for (const [index, object] of objects.entries()) {
    const answer = answers[index];
    if (answer?.kind === "report") include(status, object, answer, now);
    else status.unreachable.push(object.name);
  }
  const unfinished = status.unfinished.sort((a, b) => b.ageMs - a.ageMs).slice(0, LIMITS.statusEntries);
  return { ...status, unfinished, hotKeys: hottestOf(status.hotKeys) };
}

function include(status: Status, { name: site }: Address, report: Report, now: Timestamp): void {
  for (const { since, ...rest } of report.unfinished) {
    status.unfinished.push({ ...rest, site, ageMs: Math.max(0, Math.round((now - since) / 1000)) });
  }
  status.unfinishedCount += report.unfinishedCount;
  status.hotKeys.push(...report.hotKeys);
  for (const [name, count] of Object.entries(report.counts)) {
    const [group, cause = ""] = name.split(".");
    if (group === "commits") status.commits += count;
    if (group === "aborts" || group === "recoveries") status[group][cause] = (status[group][cause] ?? 0) + count;
  }
}
