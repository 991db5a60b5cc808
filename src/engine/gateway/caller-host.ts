/** The host of a gateway inside somebody's Worker or object. The `clock` that each is given calls the timestamp worker. */

import type { Clock } from "../host/clock.ts";
import type { Host } from "../host/host.ts";
import type { KeepAlive } from "../host/keep-alive.ts";
import { CallerClock } from "../time/caller-clock.ts";
import type { ReadingBatcher } from "../time/reading-batcher.ts";
import { type GatewayMemory, withGroups } from "./gateway.ts";

/** What the callers of one isolate have in common. */
export interface CallerIsolate {
  readonly memory: GatewayMemory;
  readonly readings: ReadingBatcher;
  /** Stands in when the timestamp worker cannot be called. */
  readonly clock: Clock;
}

/** For a caller whose calls are all its own. */
export function callerHost(host: Host, { memory, clock: local }: CallerIsolate): Host {
  const clock = new CallerClock(host.runtime, host.tuning, { remote: host.clock, local });
  return withGroups({ ...host, clock }, memory);
}

/** For a request that shares its calls and readings with the others of its isolate. */
export function sharingHost(host: Host, isolate: CallerIsolate, keepAlive: KeepAlive): Host {
  const direct = callerHost({ ...host, clock: isolate.readings.clockFor(host, keepAlive) }, isolate);
  return { ...direct, network: isolate.memory.batcher.networkFor(direct, keepAlive) };
}
