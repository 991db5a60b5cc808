import { within } from "../../runtime/runtime.ts";
import type { Clock } from "../host/clock.ts";
import type { Host } from "../host/host.ts";

/** The host's clock, which is the timestamp worker, with a call that takes too long made a failure. */
export function timedClock({ runtime, tuning, clock }: Host): Clock {
  return {
    async read() {
      const reading = await within(runtime, tuning.callTimeoutMs, clock.read());
      if (reading === undefined) throw new Error("the timestamp worker did not answer");
      return reading;
    },
  };
}
