import assert from "node:assert/strict";
import type { Database, Session } from "../../../src/client/database.ts";
import type { Level } from "../../../src/tools/check/index.ts";
import { Recorder } from "../../../src/tools/verify/recorder.ts";
import { collect } from "../../support/collect.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

/** Just what each level promises. The replay holds `bounded` to its snapshot and its age. */
const PROMISES = {
  sequential: ["sequential", "causal", "fifo", "read-your-writes", "monotonic-reads"],
  bounded: [],
  session: ["read-your-writes", "monotonic-reads"],
  eventual: ["eventual"],
} as const satisfies Record<string, readonly Level[]>;

/** Each client reads and writes registers at one weak level, and now and then carries its token to another's gateway. */
export function sessions(world: World): Workload {
  const { random } = world;
  const keys = names("session", random.int(2, 4));
  const consistency = random.pick(["sequential", "sequential", "bounded", "session", "session", "eventual"] as const);
  const level = {
    consistency,
    maxStalenessMs: consistency === "bounded" ? Math.ceil(random.scale(1, 5000)) : undefined,
  };
  world.record(`level:${consistency}`, () => "");
  const recorder = new Recorder();
  const sessionsByClient = new Map<number, Session>();
  const links = new Set<Database>();
  let lastValue = 0;

  const read = (session: Session, client: number, key: string) =>
    recorder.record(client, async (steps) => {
      const listed = async () =>
        (await collect(session.list({ prefix: "session/" }))).find((entry) => entry.key === key)?.value;
      steps.push(["r", key, (await (random.chance(0.2) ? listed() : session.get(key))) ?? null]);
    });
  const write = (session: Session, client: number, key: string) =>
    recorder.record(client, (steps) => {
      steps.push(["w", key, ++lastValue]);
      return session.put(key, lastValue);
    });

  return {
    splits: keys,
    history: { model: "rw-register", events: recorder.events, levels: PROMISES[consistency] },
    async step(db, client) {
      links.add(db);
      const before = sessionsByClient.get(client);
      const session =
        before && random.chance(0.8) ? before : random.pick([...links]).session({ ...level, token: before?.token });
      sessionsByClient.set(client, session);
      if (random.chance(0.4)) await write(session, client, random.pick(keys));
      for (let reads = random.int(1, 3); reads > 0; reads--) await read(session, client, random.pick(keys));
    },
    async finish(db, client) {
      // A last write settles every doubt, and then all must come to agree with no further prompting.
      for (const key of keys) assert.equal(await write(db.session(level), client++, key), undefined);
      await world.sleep(5000);
      for (const link of links.add(db)) {
        const session = link.session(level);
        client++;
        for (const key of keys) await read(session, client, key);
      }
    },
  };
}
