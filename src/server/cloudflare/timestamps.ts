import { WorkerEntrypoint } from "cloudflare:workers";
import type { Clock, Reading, Unsynchronized } from "../../engine/host/clock.ts";
import { isolateOf } from "./isolate.ts";

/**
 * The timestamp worker. A Worker's clock is brought up to date when an invocation starts, and may fall behind
 * after that. Each call here is a new invocation, which is what makes its `latest` an upper bound.
 */
export class Timestamps extends WorkerEntrypoint<object> implements Clock {
  read(): Promise<Reading | Unsynchronized> {
    return isolateOf(this.env).clock.read();
  }
}
