import type { DirectoryMessage } from "../src/model/placement-messages.ts";
import { DirectoryActor } from "../src/placement/directory.ts";
import { ActorObject } from "./actor-object.ts";

/** Keeps one database's settings and range map. */
export class Directory extends ActorObject<DirectoryMessage> {
  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env, (host) => new DirectoryActor(host));
  }
}
