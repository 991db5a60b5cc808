import type { ShardMessage } from "../src/model/messages.ts";
import { ShardActor } from "../src/shard/shard.ts";
import { ActorObject } from "./actor-object.ts";

/** Owns one range of keys: its versions, locks, votes and receipts. */
export class Shard extends ActorObject<ShardMessage> {
  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env, (host) => new ShardActor(host));
  }
}
