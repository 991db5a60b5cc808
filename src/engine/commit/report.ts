import { LIMITS } from "../../api/limits.ts";
import type { HotKey } from "../../api/status.ts";
import type { Counts } from "../host/counts.ts";
import type { Address } from "../messages/common.ts";
import type { Report, Unfinished } from "../messages/report.ts";
import { type Standing, sitesAmong } from "./standing.ts";

/** What one object tells an operator. */
export function reportOf(
  unfinished: Unfinished[],
  hotKeys: HotKey[],
  counts: Counts,
  involved: readonly Address[],
): Report {
  const oldest = unfinished.sort((a, b) => a.since - b.since).slice(0, LIMITS.statusEntries);
  const objects = someObjectsOf(involved);
  return {
    kind: "report",
    unfinished: oldest,
    unfinishedCount: unfinished.length,
    hotKeys,
    counts: counts.all(),
    objects,
  };
}

/** As many different ones as a status can list. */
export function someObjectsOf(objects: readonly Address[]): Address[] {
  return [...new Map(objects.map((address) => [address.object?.id, address])).values()].slice(0, LIMITS.statusEntries);
}

export function describeStanding({ id, stamp, protocol, peers, accepted, outcome }: Standing): Unfinished {
  const others = (outcome === null ? sitesAmong(peers) : peers).map(({ name }) => name).join();
  const known = { id, since: stamp, protocol };
  if (outcome !== null) return { ...known, phase: "committed", waitingFor: `acknowledgements from ${others}` };
  const phase = accepted === null ? "prepared" : (`pre-${accepted.decision.kind}` as const);
  return { ...known, phase, waitingFor: `a majority of itself and ${others}` };
}
