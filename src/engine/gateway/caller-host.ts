/** The host of a gateway inside somebody's Worker or object. The `clock` that each is given calls the timestamp worker. */

import type { Clock } from "../host/clock.ts";
import type { Host } from "../host/host.ts";
import type { KeepAlive } from "../host/keep-alive.ts";
import { CallerClock } from "../time/caller-clock.ts";
import type { ReadingBatcher } from "../time/reading-batcher.ts";
import { timedClock } from "../time/timed-clock.ts";
import { type GatewayMemory, withGroups } from "./gateway.ts";

/** What the callers of one isolate have in common. */
export interface CallerIsolate {
  readonly memory: GatewayMemory;
  readonly readings: ReadingBatcher;
  /** Stands in when the timestamp worker cannot be called. */
  readonly clock: Clock;
}

/** For a caller whose calls are all its own. */
export function callerHost(host: Host, isolate: CallerIsolate): Host {
  return hostWith(host, isolate, timedClock(host));
}

/** For a request that shares its calls and readings with the others of its isolate. */
export function sharingHost(host: Host, isolate: CallerIsolate, keepAlive: KeepAlive): Host {
  // Timers are costly, and a request that shares a reading has one already. So only the call itself is timed.
  const remote = isolate.readings.clockFor({ ...host, clock: timedClock(host) }, keepAlive);
  const direct = hostWith(host, isolate, remote);
  return { ...direct, network: isolate.memory.batcher.networkFor(direct, keepAlive) };
}

function hostWith(host: Host, { memory, clock: local }: CallerIsolate, remote: Clock): Host {
  return withGroups({ ...host, clock: new CallerClock(host.runtime, host.tuning, { remote, local }) }, memory);
}
