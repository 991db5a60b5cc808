/** The shipped Worker, with its objects' outgoing calls passed through `faults` and a way to crash them. */
import * as shipped from "../../../src/worker.ts";
import { withFaults } from "./faults.ts";

const hurtable = (Base) =>
  class extends Base {
    #self;

    constructor(ctx, env) {
      const self = { isCutOff: false };
      super(ctx, withFaults(env, self));
      this.#self = self;
    }

    /** None of its calls gets through from now on. */
    cutOff() {
      this.#self.isCutOff = true;
    }

    crash() {
      this.ctx.abort("crashed by the test");
    }
  };

export * from "./objects.ts";

export class Shard extends hurtable(shipped.Shard) {}
export class Coordinator extends hurtable(shipped.Coordinator) {}
export class Directory extends shipped.Directory {}
export class Timestamps extends shipped.Timestamps {}
export default shipped.default;
