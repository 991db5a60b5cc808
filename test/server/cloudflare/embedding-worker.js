/** A Worker that uses `open` from its requests and from its own objects, and notes the calls that come of it. */
import { DurableObject } from "cloudflare:workers";
import server, { open, Shard as TidemarkShard, Timestamps as TidemarkTimestamps } from "./tidemark.js";

export { Coordinator, Directory } from "./tidemark.js";

/** The keys of each call to a shard, and the number of readings. */
let seen = { calls: [], readings: 0 };
/** Kept from one request or object to the next. */
let kept;

/** Both answer late, so that there is a call in flight for others to find. */
export class Shard extends TidemarkShard {
  async exchange(batch) {
    seen.calls.push(
      JSON.parse(batch).messages.flatMap(({ work, keys }) => keys ?? work?.writes.map(({ key }) => key) ?? []),
    );
    const reply = await super.exchange(batch);
    await scheduler.wait(5);
    return reply;
  }
}

export class Timestamps extends TidemarkTimestamps {
  async read() {
    seen.readings++;
    const reading = await super.read();
    await scheduler.wait(15);
    return reading;
  }
}

export class Room extends DurableObject {
  constructor(ctx, env) {
    super(ctx, env);
    ctx.blockConcurrencyWhile(async () => {
      this.starts = await open(env, "db").add(`room-start-${ctx.id.name}`, 1);
    });
  }

  read() {
    return kept.get("absent");
  }

  async visit(name) {
    this.ctx.storage.kv.put("visited", true);
    await kept.put(`room-kept-${name}`, 1);
    const init = { method: "PUT", body: "1", headers: { authorization: `Bearer ${this.env.TIDEMARK_TOKEN}` } };
    const served = await server.fetch(new Request(`http://room/v1/db/db/keys/room-served-${name}`, init), this.env);
    return [this.starts, served.ok];
  }
}

const ACTIONS = {
  add: (env, key) => open(env, "db").add(key, 1),
  get: (env, key) => open(env, "db").get(key),
  kept: (_env, key) => kept.add(key, 1),
  /** It gives up before a lost call would be sent again. */
  hasty: (env, key) => open(env, "db", { timeoutMs: 3900 }).add(key, 1),
  /** It answers with its commit still under way, so the platform ends it. */
  async leave(env, key) {
    void open(env, "db").add(key, 1);
    await scheduler.wait(Math.random() * 40);
  },
  visit: (env, name) => env.ROOM.getByName(name).visit(name),
  readInRooms: (env, count) => Promise.all(Array.from({ length: count }, (_, n) => env.ROOM.getByName(`${n}`).read())),
  seen() {
    const report = seen;
    seen = { calls: [], readings: 0 };
    return report;
  },
};

export default {
  async fetch(request, env) {
    kept ??= open(env, "db");
    const [, action, key] = new URL(request.url).pathname.split("/");
    return Response.json((await ACTIONS[action](env, key)) ?? null);
  },
};
