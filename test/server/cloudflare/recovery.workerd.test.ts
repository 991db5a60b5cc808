/** Stalls two-phase commit at each step on real objects, takes one of them down there, and lets it go on. */
import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, it } from "vitest";
import { open } from "../../../src/worker.ts";
import { contents, pause } from "../../support/collect.ts";
import { lose, withFaults } from "../../support/workerd/faults.ts";
import { countRows, eventually, newName, stubOf } from "../../support/workerd/setup.ts";

const STEPS = {
  "before the coordinator has the commit": { to: ["c1"], kind: "run", isDecided: false },
  "before any prepare": { to: ["s1", "s2"], kind: "prepare", isDecided: false },
  "after one vote": { to: ["s2"], kind: "prepare", isDecided: false },
  "after both votes": { to: ["s2"], kind: "prepare", reply: true, isDecided: false },
  "after the decision": { to: ["s1", "s2"], kind: "decide", isDecided: true },
  "after one shard has applied it": { to: ["s2"], kind: "decide", isDecided: true },
  "after both have, before it is forgotten": { to: ["s2"], kind: "decide", reply: true, isDecided: true },
  "before the caller hears": { to: ["c1"], kind: "run", reply: true, isDecided: true },
};

const VICTIMS = { "the coordinator": "c1", "the anchor's shard": "s1", "the other shard": "s2" };

const TAKE_DOWN = {
  aborting: (stub) => stub.crash().catch(() => {}),
  // Eviction waits for the object to be idle, which a coordinator in phase one is not until the fault is lifted.
  evicting: (stub) => evictDurableObject(stub),
};

const TRANSFER = {
  id: "transfer",
  writes: [
    { op: "add", key: "a", amount: -30, min: 0 },
    { op: "add", key: "z", amount: 30 },
  ],
};
const ABSENT = { a: 100 };
const WHOLE = { a: 70, z: 30 };

/** An environment whose calls can be cut for good, as if the caller's machine had gone. */
function mortalEnv() {
  const faulty = withFaults(env);
  const caller = { isGone: false };
  const wrap = (namespace) => ({
    getByName(name) {
      if (caller.isGone) throw Object.assign(new Error("gone"), { overloaded: true });
      return namespace.getByName(name);
    },
  });
  caller.env = {
    ...env,
    TIDEMARK_SHARD: wrap(faulty.TIDEMARK_SHARD),
    TIDEMARK_COORDINATOR: wrap(faulty.TIDEMARK_COORDINATOR),
  };
  return caller;
}

describe.concurrent.each(Object.keys(TAKE_DOWN))("%s", (how) => {
  describe.each(Object.keys(VICTIMS))("%s", (victim) => {
    describe.each(Object.keys(STEPS))("%s", (step) => {
      it.for(["stays", "vanishes"])("leaves the commit whole or absent if the caller %s", async (fate, { expect }) => {
        const name = newName();
        const nameOf = (id) => `${name}/${id}`;
        const db = open(env, name);
        await db.configure({ splits: ["m"] });
        await db.put("a", 100);

        const { to, kind, reply, isDecided } = STEPS[step];
        const rule = lose({ to: to.map(nameOf), kind, reply });
        const caller = mortalEnv();
        const leaving = new AbortController();
        const answer = open(caller.env, name)
          .commit(TRANSFER, { signal: leaving.signal })
          .catch((error) => error);
        await eventually(() => expect(rule.hits.size).toBe(to.length));
        if (fate === "vanishes") {
          caller.isGone = true;
          leaving.abort();
        }

        await countRows(nameOf(VICTIMS[victim]), "state");
        const takenDown = TAKE_DOWN[how](stubOf(nameOf(VICTIMS[victim])));
        await (how === "aborting" ? takenDown : Promise.race([takenDown, pause(1500)]));
        rule.lift();
        await takenDown;
        if (fate === "stays") expect(await answer).toMatchObject({ results: [70, 30] });

        // No request reaches the objects from here on: they have to clear up by themselves.
        await eventually(async () => {
          const left = [
            countRows(nameOf("s1"), "votes"),
            countRows(nameOf("s2"), "votes"),
            countRows(nameOf("c1"), "decisions"),
          ];
          expect(await Promise.all(left)).toEqual([0, 0, 0]);
        });
        expect(fate === "stays" || isDecided ? [WHOLE] : [WHOLE, ABSENT]).toContainEqual(await contents(db));

        expect(await db.commit(TRANSFER)).toMatchObject({ results: [70, 30] });
        expect(await contents(db)).toEqual(WHOLE);
      });
    });
  });
});
