import type { Actor, Message } from "../src/model/messages.ts";
import { ReplicaActor } from "../src/replication/replica.ts";
import { ShardActor } from "../src/shard/shard.ts";
import { ActorObject } from "./actor-object.ts";

/** Owns one range of keys: its versions, locks, votes and receipts. Under a name with a region in it, it is a replica of one that does. */
export class Shard extends ActorObject<Message> {
  constructor(ctx: DurableObjectState, env: object) {
    super(
      ctx,
      env,
      (host): Actor<Message> => (ctx.id.name?.includes("@") ? new ReplicaActor(host) : new ShardActor(host)),
    );
  }
}
