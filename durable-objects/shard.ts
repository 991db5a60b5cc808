import { ActorObject } from "./actor-object.ts";

/** Owns one range of keys: its versions, locks, votes and receipts. Under a name with "@" in it, it is a replica of one that does. */
export class Shard extends ActorObject {
  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env, ctx.id.name?.includes("@") ? "replica" : "shard");
  }
}
