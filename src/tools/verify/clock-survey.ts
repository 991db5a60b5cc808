import type { Timestamp } from "../../api/time.ts";
import { SOURCES } from "../../engine/host/tuning.ts";

/** One answer from `/v1/time`, between two readings of a local clock that never steps. */
export interface ClockSample {
  readonly sentMs: number;
  readonly earliest: Timestamp;
  readonly latest: Timestamp;
  readonly returnedMs: number;
}

export interface ClockReport {
  readonly readings: number;
  /** Half the width of the narrowest interval that the deployment claimed. */
  readonly epsilonMs: number;
  /** The deployment's clocks less the local one. Each is uncertain by half its round trip. */
  readonly offsetMs: { readonly least: number; readonly median: number; readonly most: number };
  readonly fastestRoundTripMs: number;
  /** How far apart two of the intervals were proved to lie. Above 0, a clock was outside ε. */
  readonly gapMs: number;
}

/**
 * What a series of readings says of the clocks that gave them. The local clock may be wrong by any amount:
 * it serves only to carry one interval forward to the time of another, and two true intervals must then overlap.
 */
export function surveyClocks(samples: readonly ClockSample[]): ClockReport {
  const offsets = samples
    .map(({ sentMs, earliest, latest, returnedMs }) => (earliest + latest) / 2000 - (sentMs + returnedMs) / 2)
    .sort((a, b) => a - b);
  let gapMs = 0;
  for (const fast of samples) {
    for (const slow of samples) {
      const apartMs = Math.max(fast.returnedMs, slow.returnedMs) - Math.min(fast.sentMs, slow.sentMs);
      const leastOffsetMs = fast.earliest / 1000 - fast.returnedMs;
      const mostOffsetMs = slow.latest / 1000 - slow.sentMs;
      gapMs = Math.max(gapMs, leastOffsetMs - mostOffsetMs - apartMs * SOURCES.drift);
    }
  }
  return {
    readings: samples.length,
    epsilonMs: Math.min(...samples.map(({ earliest, latest }) => (latest - earliest) / 2000)),
    offsetMs: { least: offsets[0] ?? 0, median: offsets[offsets.length >> 1] ?? 0, most: offsets.at(-1) ?? 0 },
    fastestRoundTripMs: Math.min(...samples.map(({ sentMs, returnedMs }) => returnedMs - sentMs)),
    gapMs,
  };
}
