import type { Timestamp } from "../../api/time.ts";
import { SOURCES } from "../../engine/host/tuning.ts";

/** One answer from `/v1/time`, between two readings of a local clock that never steps. */
export interface Sighting {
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
export function surveyClocks(sightings: readonly Sighting[]): ClockReport {
  const offsets = sightings
    .map(({ sentMs, earliest, latest, returnedMs }) => (earliest + latest) / 2000 - (sentMs + returnedMs) / 2)
    .sort((a, b) => a - b);
  let gapMs = 0;
  for (const fast of sightings) {
    for (const slow of sightings) {
      const apartMs = Math.max(fast.returnedMs, slow.returnedMs) - Math.min(fast.sentMs, slow.sentMs);
      const leastOffsetMs = fast.earliest / 1000 - fast.returnedMs;
      const mostOffsetMs = slow.latest / 1000 - slow.sentMs;
      gapMs = Math.max(gapMs, leastOffsetMs - mostOffsetMs - apartMs * SOURCES.drift);
    }
  }
  return {
    readings: sightings.length,
    epsilonMs: Math.min(...sightings.map(({ earliest, latest }) => (latest - earliest) / 2000)),
    offsetMs: { least: offsets[0] ?? 0, median: offsets[offsets.length >> 1] ?? 0, most: offsets.at(-1) ?? 0 },
    fastestRoundTripMs: Math.min(...sightings.map(({ sentMs, returnedMs }) => returnedMs - sentMs)),
    gapMs,
  };
}
