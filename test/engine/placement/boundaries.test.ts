/** Shard boundaries among keys of the greatest length. */
import { expect } from "vitest";
import { outcomeOf, put, script } from "../../sim/script.ts";
import { collect, times } from "../../support/collect.ts";

const longKey = (n) => `a${String(n).padStart(2, "0")}`.padEnd(1024, "k");
const startsOf = ({ shards }) => shards.map(({ start }) => start);

script(
  "paging over the longest keys has balancing split at one of them",
  async ({ db }) => {
    const keys = times(40, longKey);
    await db.commit({ writes: keys.map((key) => put(key, 1)) });
    for (let round = 0; round < 20; round++) await collect(db.list({ pageSize: 1 }));
    const drawn = startsOf(await db.describe()).filter((start) => start.startsWith("a"));
    expect(drawn).not.toEqual([]);
    expect(drawn.filter((start) => !keys.includes(start))).toEqual([]);
  },
  { settings: { balancing: { splitLoad: 100, windowMs: 100 } } },
);

const AFTER_LONGEST = `${longKey(1)}\0`;

script(
  "a boundary just after a longest key can be made, moved, merged and drawn again",
  async ({ db }) => {
    await db.commit({ writes: times(3, (n) => put(longKey(n), n)) });
    expect((await db.move(AFTER_LONGEST, "oc")).shards.map(({ region }) => region)).toEqual([null, "oc"]);
    expect(startsOf(await db.merge(AFTER_LONGEST))).toEqual([""]);
    expect(startsOf(await db.split(AFTER_LONGEST))).toEqual(["", AFTER_LONGEST]);
    expect((await collect(db.list())).map(({ value }) => value)).toEqual([0, 1, 2]);
    expect(await outcomeOf(db.split(`${longKey(1)}k`))).toMatchObject({ code: "too_large" });
  },
  { settings: { splits: [AFTER_LONGEST] } },
);
