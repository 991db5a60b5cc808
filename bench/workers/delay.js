/** The production bundle, with a delay on each call to an object. Locally a call is nearly free, which hides how long a lock is held. */
import * as shipped from "./tidemark.js";

const delayed = (Base) =>
  class extends Base {
    async exchange(batch) {
      await scheduler.wait(Number(this.env.DELAY_MS));
      return super.exchange(batch);
    }
  };

export const Shard = delayed(shipped.Shard);
export const Coordinator = delayed(shipped.Coordinator);
export const Directory = delayed(shipped.Directory);
export const { Timestamps } = shipped;

export default shipped.default;
