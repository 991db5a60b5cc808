import { describeStanding, reportOf } from "../commit/report.ts";
import { objectsAmong } from "../commit/standing.ts";
import type { Report, Unfinished } from "../messages/report.ts";
import type { LockQueue } from "./locking/lock-queue.ts";
import type { Balancer } from "./moving/balancer.ts";
import type { Feed } from "./replicating/feed.ts";
import type { ShardState } from "./state.ts";

export function reportOn(
  { journal, leases, hotKeys, counts }: ShardState,
  queue: LockQueue,
  balancer: Balancer,
  feed: Feed,
): Report {
  const votes = journal.votes.all().filter(({ attempt }) => journal.standings.get(attempt) === undefined);
  const prepared = votes.map(({ ticket: { id, stamp: since }, coordinator }): Unfinished => {
    return { id, since, protocol: "2pc", phase: "prepared", waitingFor: `the decision of ${coordinator.name}` };
  });
  const reading = leases.all().map(({ owner }): Unfinished => {
    return { id: owner.id, since: owner.age, protocol: null, phase: "reading", waitingFor: "its client" };
  });
  const standings = journal.standings.values().map(describeStanding);
  const objects = [
    ...votes.flatMap((vote) => vote.objects ?? []),
    ...journal.standings.values().flatMap(({ peers }) => objectsAmong(peers)),
  ];
  const { bytes, load } = balancer.gauge();
  const hasSupersededVotes = journal.votes.all().some((vote) => journal.isSuperseded(vote));
  return {
    ...reportOf([...prepared, ...standings, ...reading, ...queue.waiting()], hotKeys.hottest(), counts, objects),
    shard: { bytes, load, hasSupersededVotes, lacking: feed.lacking() },
  };
}
