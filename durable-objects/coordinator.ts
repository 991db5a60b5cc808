import { ActorObject } from "./actor-object.ts";

/** Runs the commits that span shards, and logs their decisions. */
export class Coordinator extends ActorObject {
  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env, "coordinator");
  }
}
