import { describe, expect } from "vitest";
import { add, outcomeOf, S1, script } from "../sim/script.ts";
import { times } from "../support/collect.ts";

const WIDE = { epsilonMs: 200 };

/** Has a gateway whose clock is fast write "a", and returns clients of a fast and a slow one while it is still waiting. */
async function amidWrite(t, key = "a") {
  await t.db.put(key, "old");
  const [writer, fast, slow] = [t.clientAt("writer", 190), t.clientAt("fast", 195), t.clientAt("slow", -195)];
  await Promise.all([writer, fast, slow].map((db) => db.get(key)));
  await t.sleep(1000);
  const written = writer.put(key, "new");
  await t.sleep(20);
  return { fast, slow, written };
}

const now = (t) => t.world.scheduler.now;

describe("a transaction sees a version before it has passed, but does not end", () => {
  const stop = new Error("stop");
  const endings = {
    "by returning": () => {},
    "by throwing": () => Promise.reject(stop),
    "by being aborted": (_, controller) => controller.abort(stop),
    "by committing": (tx) => tx.put("z", 1),
    "by being refused": (tx) => tx.add("z", -1, { min: 0 }),
    "by sending too much": (tx) => times(20_000, (n) => tx.delete(`k${n}`)),
  };
  for (const [name, end] of Object.entries(endings)) {
    for (const locking of ["optimistic", "pessimistic"]) {
      script(
        `${name}, when ${locking}`,
        async (t) => {
          const { fast, slow, written } = await amidWrite(t);
          const controller = new AbortController();
          let seen;
          const body = async (tx) => {
            seen = { ...(await tx.getEntry("a")), at: now(t) };
            await end(tx, controller);
          };
          await outcomeOf(fast.transaction(body, { locking, signal: controller.signal }));
          expect([seen.value, seen.at < seen.version, seen.version < now(t)]).toEqual(["new", true, true]);
          expect(await slow.get("a")).toBe("new");
          await written;
        },
        WIDE,
      );
    }
  }
});

describe("once a transaction has seen a version, its client does not go back", () => {
  const calls = {
    get: (db) => db.get("a"),
    "a session's get": (db) => db.session().get("a"),
    list: async (db) => (await db.list({ prefix: "a" }).next()).value.value,
    history: async (db) => (await db.history("a"))[0].value,
    snapshot: (db) => db.snapshot().get("a"),
    "another transaction": (db) => db.transaction((tx) => tx.get("a")),
    "a named lock": (db) => db.lock("door", (held) => held.get("a")),
    put: async (db, seen) => ((await db.put("z", 1)).version > seen.version ? "new" : "old"),
  };
  for (const [name, call] of Object.entries(calls)) {
    script(
      `in ${name}, even through a gateway with a slow clock`,
      async (t) => {
        const { fast, written } = await amidWrite(t);
        const values = await fast.transaction(async (tx) => {
          const seen = await tx.getEntry("a");
          fast.gateway.machine.skewMs = -195;
          return [seen.value, await call(fast, seen)];
        });
        expect(values).toEqual(["new", "new"]);
        await written;
      },
      WIDE,
    );
  }
});

script(
  "a named lock's callback may have effects, so its reads wait",
  async (t) => {
    await t.db.lock("door", async (held) => {
      const { written } = await amidWrite(t);
      const entry = await held.getEntry("a");
      expect(entry.version).toBeLessThan(now(t));
      await written;
    });
  },
  WIDE,
);

script(
  "a transaction that cannot learn that its reads have passed gives no result",
  async (t) => {
    const { fast, written } = await amidWrite(t);
    let trap;
    const failure = await outcomeOf(
      fast.transaction(async (tx) => {
        const value = await tx.get("a");
        trap = t.network.fail({ to: "fast", kind: "request" });
        return value;
      }),
    );
    expect(failure).toMatchObject({ code: "unavailable" });
    trap.lift();
    await written;
  },
  WIDE,
);

script(
  "the last lost conflict is reported only once the winner has passed",
  async (t) => {
    let rival;
    const body = async (tx) => {
      tx.put("a", await tx.get("b"));
      rival = t.clientAt("rival", 190).put("b", 1);
      await t.sleep(30);
    };
    await t.db.put("b", 0);
    const failure = await outcomeOf(t.db.transaction(body, { maxAttempts: 1, lockAfter: 1 }));
    const endedAt = now(t);
    expect([failure.code, (await rival).version < endedAt]).toEqual(["check_failed", true]);
  },
  WIDE,
);

script(
  "a rerun tells of the conflict, so it too ends only once the winner has passed",
  async (t) => {
    await t.db.put("a", "old");
    const [fast, slow, other] = [t.clientAt("fast", 190), t.clientAt("slow", -190), t.clientAt("other", -190)];
    let rival;
    const body = async (tx) => {
      if (rival !== undefined) return [now(t), await slow.get("a")];
      tx.put("z", await tx.get("a"));
      rival = fast.put("a", "new");
      await t.sleep(30);
    };
    const [rerunAt, seen] = await slow.transaction(body, { lockAfter: 1 });
    expect([seen, await other.get("a"), rerunAt < (await rival).version]).toEqual(["new", "new", true]);
  },
  WIDE,
);

describe("on a contended key", () => {
  const increment = async (tx) => tx.put("a", ((await tx.get("a")) ?? 0) + 1);
  const crowd = (t, body, options) => Promise.all(times(12, () => t.db.transaction(body, options)));

  script(
    "the queue moves without a commit-wait between its turns",
    async (t) => {
      const startedAt = now(t);
      await crowd(t, increment, { locking: "pessimistic" });
      expect([await t.db.get("a"), now(t) - startedAt < 3 * 400_000]).toEqual([12, true]);
    },
    WIDE,
  );

  script("the lock and the first read take one call to the shard", async (t) => {
    await t.db.put("a", 1);
    const gets = t.network.fail({ to: S1, kind: "get" });
    await t.db.transaction(increment, { locking: "pessimistic" });
    gets.lift();
    expect([gets.caught.length, await t.db.get("a")]).toEqual([0, 2]);
  });

  script("an entry that is too large for that is read by a call of its own", async (t) => {
    const value = "x".repeat(100_000);
    await t.db.put("a", value);
    expect(await t.db.transaction((tx) => tx.get("a"), { locking: "pessimistic" })).toBe(value);
  });

  script("code that has had to lock it locks it at once, for a while", async (t) => {
    let runs = 0;
    const body = async (tx) => {
      runs++;
      const step = await tx.get("z");
      tx.put("a", ((await tx.get("a")) ?? 0) + step);
    };
    const runsOf = async (options) => {
      runs = 0;
      await crowd(t, body, options);
      return runs;
    };
    await t.db.put("z", 1);
    expect(await runsOf()).toBeGreaterThan(24);
    expect(await runsOf()).toBeLessThan(18);
    expect(await runsOf({ lockAfter: 2 })).toBeGreaterThan(24);
    await t.sleep(6000);
    expect([(await runsOf()) > 24, await t.db.get("a")]).toEqual([true, 48]);
  });

  script("other code that only reads it takes no lock", async (t) => {
    await crowd(t, increment);
    const locks = t.count("answer:lock locked");
    expect([await t.db.transaction((tx) => tx.get("a")), t.count("answer:lock locked")]).toEqual([12, locks]);
  });

  script("a run that turns to locks never sees a mix of two times", async (t) => {
    let between = async () => {};
    const seen = new Set();
    const body = async (tx) => {
      const z = (await tx.get("z")) ?? 0;
      await between();
      const a = (await tx.get("a")) ?? 0;
      seen.add(`${z >= 1000} ${a >= 1000}`);
      tx.put("a", a + 1);
    };
    await crowd(t, body);
    between = async () => {
      between = async () => {};
      await t.db.commit({ writes: [add("a", 1000), add("z", 1000)] });
    };
    const rejections = t.count("answer:recheck rejected");
    await t.db.transaction(body);
    expect([t.count("answer:recheck rejected") - rejections, await t.db.get("a")]).toEqual([1, 1013]);
    expect([...seen]).toEqual(["false false", "true true"]);
  });
});
