/** The production bundle, with counters around its objects. It is used for counts, and never for timing. */
import { counts, meter, skip } from "./counters.js";
import * as shipped from "./tidemark.js";

const objects = new Map();

const metered = (Base, binding) =>
  class extends Base {
    constructor(ctx, env) {
      meter(ctx.storage);
      super(ctx, env);
      objects.set(ctx.id.name, binding);
    }

    exchange(batch) {
      counts.calls++;
      return super.exchange(batch);
    }

    alarm() {
      counts.calls++;
      return super.alarm();
    }

    /** Runs the alarm, as the platform would, until the object sets no other. */
    async runAlarms() {
      for (let runs = 0; (await this.ctx.storage.getAlarm()) !== null; runs++) {
        if (runs === 10_000) throw new Error(`${this.ctx.id.name} never falls idle`);
        await this.ctx.storage.deleteAlarm();
        await this.alarm();
      }
    }
  };

export const Shard = metered(shipped.Shard, "TIDEMARK_SHARD");
export const Coordinator = metered(shipped.Coordinator, "TIDEMARK_COORDINATOR");
export const { Directory, Timestamps } = shipped;

export default {
  async fetch(request, env) {
    if (new URL(request.url).pathname !== "/settle") return shipped.default.fetch(request, env);
    // The last commits' second phase is still under way.
    await scheduler.wait(500);
    skip(2 * 3_600_000);
    for (const [name, binding] of objects) await env[binding].getByName(name).runAlarms();
    return Response.json(counts);
  },
};
