import { micros } from "../../api/time.ts";
import { unsynchronizedError } from "../../engine/host/clock.ts";
import type { Call } from "./context.ts";
import { failure } from "./failure.ts";

/** `receivedAt` lets another deployment use this one as a time source. */
export async function time({ c }: Call): Promise<object> {
  const { host, memory } = c.env;
  const receivedMs = host.runtime.nowMs();
  const reading = await host.clock.read();
  if ("reason" in reading) return failure(c, unsynchronizedError(reading), { stratum: reading.stratum });
  const { earliest, latest, stratum, hostMs } = reading;
  const receivedAt = Math.floor((earliest + latest) / 2) - micros(Math.max(0, hostMs - receivedMs));
  return { earliest, latest, stratum, receivedAt, clockFaults: memory.clockFaults.count };
}
