import assert from "node:assert/strict";
import { check, type HistoryEvent, type Level } from "../../../src/tools/check/index.ts";
import type { Workload } from "../workloads/workload.ts";

/** Judges a workload's history as an outsider would, with no timestamps. */
export function judgeHistory({ history }: Workload, areClocksTrue: boolean): void {
  if (history === undefined) return;
  const demand = (events: readonly HistoryEvent[], consistency: Level) => {
    if (events.length === 0) return;
    const { verdict, explanation } = check(events, { model: history.model, consistency, timeoutMs: 60_000 });
    assert.ok(verdict === "valid", `${consistency}: ${verdict}\n${explanation.join("\n")}`);
  };
  if (history.levels !== undefined) {
    for (const level of history.levels) demand(history.events, level);
  } else if (areClocksTrue) {
    demand(history.events, "strict-serializable");
  } else {
    demand(history.events, "serializable");
    // Commits follow real time even when the clocks do not. Only transactions that merely read may be stale.
    const writes = ({ value }: HistoryEvent) => (value as string[][]).some(([action]) => action !== "r");
    demand(history.events.filter(writes), "strict-serializable");
  }
}
