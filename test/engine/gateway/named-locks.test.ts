import { describe, expect } from "vitest";
import { TidemarkError } from "../../../src/api/errors.ts";
import { END_OF_USER_KEYS } from "../../../src/api/keys.ts";
import { LIMITS } from "../../../src/api/limits.ts";
import { R2, replicated } from "../../sim/replicated.ts";
import { outcomeOf, S2, script } from "../../sim/script.ts";
import { contents, times } from "../../support/collect.ts";

const QUEUE = `${END_OF_USER_KEYS}lock/x/`;
const NULL = { format: "json", data: "null" };

describe("a named lock", () => {
  script("is freed at once by a callback that throws outcome_unknown of its own", async ({ db }) => {
    await outcomeOf(db.lock("x", () => Promise.reject(new TidemarkError("outcome_unknown", "inner"))));
    expect(await db.lock("x", () => "free", { timeoutMs: 0 })).toBe("free");
  });

  script("is not taken by the delayed request of a client that has given up", async (t) => {
    const slow = t.network.hold({ kind: "get" });
    const caller = new AbortController();
    void t.sleep(20).then(() => caller.abort());
    await outcomeOf(t.db.lock("x", () => expect.unreachable(), { signal: caller.signal }));
    slow.release();
    await t.sleep(500);
    expect(await t.db.lock("x", () => "free", { timeoutMs: 0 })).toBe("free");
  });

  script("keeps its keys out of a user's sight and reach", async ({ db }) => {
    const last = "\u{10ffff}".repeat(LIMITS.keyBytes / 4);
    await db.put(last, 1);
    const seen = await db.lock("x", async (held) => {
      const all = await contents(db, { reverse: true, pageSize: 1 });
      await db.deleteRange({});
      held.put("a", 1);
      return all;
    });
    expect([seen, await contents(db)]).toEqual([{ [last]: 1 }, { a: 1 }]);
  });

  script("with too many waiting, refuses newcomers and serves the rest", async (t) => {
    const ticket = { id: "crowd", anchor: QUEUE, fingerprint: "", request: "crowd" };
    const writes = times(LIMITS.lockWaiters, (n) => ({ op: "put", key: `${QUEUE}${n}`, value: NULL, ttlMs: 60_000 }));
    let first;
    await t.db.lock("x", async () => {
      first = t.db.lock("x", () => "served");
      await t.sleep(300);
      const stamp = t.world.scheduler.now;
      await t.send(S2, {
        kind: "commit",
        ticket: { ...ticket, stamp, deadline: stamp + 1e7 },
        work: { checks: [], writes },
      });
      const hasty = t.clientAt("late", 0, { timeoutMs: 500 });
      expect(await outcomeOf(hasty.lock("x", () => 0, { timeoutMs: 0 }))).toMatchObject({ code: "overloaded" });
    });
    expect(await first).toBe("served");
  });

  replicated("shows its holder every write from before it was acquired", async (t) => {
    const lag = t.network.hold({ kind: "feed" });
    await t.db.put("a", "new");
    expect(await t.far.lock("x", (held) => held.get("a"), { propagation: "lazy-release" })).toBe("new");
    lag.release();
  });

  script("is held by one at a time, in the order asked, under rising fences", async (t) => {
    const order = [];
    const hold = (n) => async (held) => {
      order.push([n, held.fence]);
      await t.sleep(2000);
      held.put("a", ((await held.get("a")) ?? 0) + 1);
    };
    await Promise.all(
      times(6, (n) => t.sleep(100 * n).then(() => t.clientAt(`c${n}`).lock("x", hold(n), { ttlMs: 900 }))),
    );
    expect(order.map(([n]) => n)).toEqual([0, 1, 2, 3, 4, 5]);
    expect(order.toSorted((a, b) => a[1] - b[1])).toEqual(order);
    expect(await t.db.get("a")).toBe(6);
  });

  for (const isTaken of [true, false]) {
    script(
      `cannot be written under by a holder that stalls past its lease, ${isTaken ? "once" : "even before"} another has it`,
      async (t) => {
        let signal;
        const stall = async (held) => {
          held.put("a", "stale");
          const cut = t.network.fail({ from: "stalled-client" });
          await (isTaken ? t.db.lock("x", (next) => next.put("a", "next")) : t.sleep(2000));
          cut.lift();
          await t.sleep(500);
          signal = held.signal;
        };
        const error = await outcomeOf(t.clientAt("stalled").lock("x", stall, { ttlMs: 1000 }));
        expect([error.code, signal.aborted, await t.db.get("a")]).toEqual([
          "check_failed",
          true,
          isTaken ? "next" : undefined,
        ]);
      },
    );
  }

  script("times out, and is freed at once by a callback that throws", async (t) => {
    const failure = new Error("no");
    const holdThenThrow = async (held) => {
      held.put("a", 1);
      const late = await outcomeOf(t.db.lock("x", () => expect.unreachable(), { timeoutMs: 500 }));
      expect(late).toMatchObject({
        code: "unavailable",
        message: expect.stringMatching(/"x" was not free within 500 ms/),
      });
      throw failure;
    };
    expect(await outcomeOf(t.db.lock("x", holdThenThrow))).toBe(failure);
    expect(await t.db.lock("x", (held) => held.get("a"), { timeoutMs: 0 })).toBeUndefined();
  });

  for (const [propagation, seen] of [
    ["release", "new"],
    ["lazy-release", "old"],
  ]) {
    replicated(
      `with ${propagation}, shows a reader without it "${seen}" at a slow replica, and the next holder "new"`,
      async (t) => {
        const lag = t.network.hold({ to: R2, kind: "feed" });
        void t.sleep(700).then(() => lag.release());
        await t.db.lock("x", (held) => held.put("z", "new"), { propagation });
        expect(await t.far.get("z", { consistency: "eventual" })).toBe(seen);
        expect(await t.farClient().lock("x", (held) => held.get("z"))).toBe("new");
      },
    );
  }
});
