/** The shipped Worker, with its objects' outgoing calls passed through `faults` and a way to crash them. */
import * as shipped from "../../src/worker.ts";
import { withFaults } from "./faults.ts";

export class Shard extends shipped.Shard {
  constructor(ctx, env) {
    super(ctx, withFaults(env));
  }

  crash() {
    this.ctx.abort("crashed by the test");
  }
}

export class Coordinator extends shipped.Coordinator {
  constructor(ctx, env) {
    super(ctx, withFaults(env));
  }

  crash() {
    this.ctx.abort("crashed by the test");
  }
}

export class Directory extends shipped.Directory {}
export class Timestamps extends shipped.Timestamps {}
export default shipped.default;
