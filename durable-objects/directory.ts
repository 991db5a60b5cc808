import { ActorObject } from "./actor-object.ts";

/** Keeps one database's settings and range map. */
export class Directory extends ActorObject {
  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env, "directory");
  }
}
