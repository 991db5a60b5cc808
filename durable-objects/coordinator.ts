import { CoordinatorActor } from "../src/commit/coordinator.ts";
import type { CoordinatorMessage } from "../src/model/messages.ts";
import { ActorObject } from "./actor-object.ts";

/** Runs the commits that span shards, and logs their decisions. */
export class Coordinator extends ActorObject<CoordinatorMessage> {
  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env, (host) => new CoordinatorActor(host));
  }
}
