import { LIMITS } from "../../api/limits.ts";
import type { ShardStatus, Status } from "../../api/status.ts";
import { hottestOf } from "../../api/status.ts";
import type { Timestamp } from "../../api/time.ts";
import { someObjectsOf } from "../commit/report.ts";
import type { Address, Setback } from "../messages/common.ts";
import type { Layout, ShardEntry } from "../messages/placement.ts";
import type { Report } from "../messages/report.ts";
import { coordinatorAddresses, membersFor, shardAddress } from "../placement/layout.ts";
import { describeGroups } from "./groups.ts";
import type { Route } from "./router.ts";

/**
 * Asks every shard and coordinator how it is doing, and then the user's objects in their unfinished commits.
 * One that does not answer in time is listed, and left out of the rest.
 */
export async function gatherStatus(route: Route, now: Timestamp): Promise<Status> {
  const { rpc, layout, deadline } = route;
  const objects = [...layout.shards.map((shard) => shardAddress(layout, shard)), ...coordinatorAddresses(layout)];
  const answers = await Promise.all(objects.map((object) => rpc.ask(object, { kind: "report" }, deadline)));
  const named = someObjectsOf(answers.flatMap((answer) => (answer.kind === "report" && answer.objects) || []));
  const [groups, ...votes] = await Promise.all([
    describeGroups(route),
    ...named.map((object) => rpc.ask(object, { kind: "report" }, deadline)),
  ]);
  objects.push(...named);
  answers.push(...votes);
  const status: Status = {
    groups,
    shards: layout.shards.map((shard, index) => describeShard(layout, shard, answers[index], now)),
    unfinished: [],
    unfinishedCount: 0,
    hotKeys: [],
    commits: 0,
    aborts: {},
    recoveries: {},
    unreachable: [],
  };
  for (const [index, object] of objects.entries()) {
    const answer = answers[index];
    if (answer?.kind === "report") include(status, object, answer, now);
    else status.unreachable.push(object.name);
  }
  const unfinished = status.unfinished.sort((a, b) => b.ageMs - a.ageMs).slice(0, LIMITS.statusEntries);
  return { ...status, unfinished, hotKeys: hottestOf(status.hotKeys) };
}

function describeShard(
  layout: Layout,
  { id, span, region }: ShardEntry,
  answer: Report | Setback | undefined,
  now: Timestamp,
): ShardStatus {
  const report = answer?.kind === "report" ? answer.shard : undefined;
  return {
    id,
    ...span,
    region,
    bytes: report?.bytes ?? null,
    load: report === undefined ? null : Math.round(10 * report.load) / 10,
    replicas: (layout.replication === "async" ? layout.replicas : membersFor(layout, region)).map((region) => {
      const lacking = report?.lacking[region];
      return { region, lagMs: lacking === undefined ? null : ageMs(lacking, now) };
    }),
  };
}

function ageMs(since: Timestamp, now: Timestamp): number {
  return Math.max(0, Math.round((now - since) / 1000));
}

function include(status: Status, { name: site }: Address, report: Report, now: Timestamp): void {
  for (const { since, ...rest } of report.unfinished) {
    status.unfinished.push({ ...rest, site, ageMs: ageMs(since, now) });
  }
  status.unfinishedCount += report.unfinishedCount;
  status.hotKeys.push(...report.hotKeys);
  for (const [name, count] of Object.entries(report.counts)) {
    const [group, cause = ""] = name.split(".");
    if (group === "commits") status.commits += count;
    if (group === "aborts" || group === "recoveries") status[group][cause] = (status[group][cause] ?? 0) + count;
  }
}
