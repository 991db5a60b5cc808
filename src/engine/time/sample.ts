import { describeWrongUnit, micros, type Timestamp, wrongUnitOf } from "../../api/time.ts";
import { CLOCK_STEP, UNSYNCHRONIZED } from "../host/clock.ts";
import { SOURCES } from "../host/tuning.ts";
import type { Interval } from "./marzullo.ts";

/** The answer of a `/v1/time` endpoint. */
export interface SourceAnswer {
  readonly earliest: Timestamp;
  readonly latest: Timestamp;
  readonly stratum: number;
  /** When the request reached the source, on the same scale as the middle of its interval. */
  readonly receivedAt?: Timestamp | undefined;
}

/** What one exchange with a source says of the host's clock. Lengths of time are in microseconds. */
export interface Sample {
  /** True time less the host's clock. */
  readonly offset: number;
  /** The round trip, less the time that the source held the request. */
  readonly delay: number;
  /** The most that `offset` can be wrong by. */
  readonly error: number;
  readonly stratum: number;
  readonly takenAtMs: number;
}

/** NTP's four-timestamp exchange. Throws if the answer cannot be true. */
export function sampleOf(sentMs: number, answer: SourceAnswer, returnedMs: number): Sample {
  const t1 = micros(sentMs);
  const t3 = (answer.earliest + answer.latest) / 2;
  const t2 = answer.receivedAt ?? t3;
  const t4 = micros(returnedMs);
  const offset = (t2 - t1 + (t3 - t4)) / 2;
  const delay = t4 - t1 - (t3 - t2);
  if (answer.stratum + 1 >= UNSYNCHRONIZED) throw new Error(`it is at stratum ${answer.stratum}`);
  if (wrongUnitOf(answer.latest) !== undefined) throw new Error(describeWrongUnit(answer.latest));
  // Both clocks step by a millisecond, so a quick exchange can seem to take a little less than no time.
  if (answer.earliest > answer.latest || t2 > t3 || delay < -2 * CLOCK_STEP) {
    throw new Error("its timestamps are out of order");
  }
  // The whole delay may have been spent in either direction.
  const error = Math.max(0, delay) / 2 + (answer.latest - answer.earliest) / 2 + 2 * CLOCK_STEP;
  return { offset, delay, error, stratum: answer.stratum, takenAtMs: returnedMs };
}

/**
 * The platform holds a request's clock back while one of its timers is overdue, so what another request has
 * just measured may seem to come from a moment ahead. A larger negative age means that the clock has stepped.
 */
export function isUsableAge(ageMs: number): boolean {
  return ageMs >= -SOURCES.sampleLeadMs && ageMs <= SOURCES.sampleAgeMs;
}

/** The offsets that a sample still allows, widened for drift. Undefined once it is too old to use. */
export function offsetsAt(sample: Sample, nowMs: number): Interval | undefined {
  const ageMs = nowMs - sample.takenAtMs;
  if (!isUsableAge(ageMs)) return undefined;
  const error = sample.error + micros(Math.abs(ageMs)) * SOURCES.drift;
  // True time has not gone back, so a clock that seems to have done is that much further behind it.
  return { low: sample.offset - error, high: sample.offset + error + micros(Math.max(0, -ageMs)) };
}
