/** What the holder of a named lock is told, and when. */
import { expect } from "vitest";
import { outcomeOf, script } from "../sim/script.ts";
import { contents } from "../support/collect.ts";

const CUTS = {
  "requests fail": (network) => network.fail({ from: "client" }),
  "requests hang": (network) => network.hold({ from: "client" }),
  "answers hang and then requests too": (network, sleep) => {
    network.hold({ from: "client", reply: true });
    void sleep(400).then(() => network.hold({ from: "client" }));
  },
};

for (const [how, cut] of Object.entries(CUTS)) {
  for (const cutAfterMs of [0, 1200]) {
    script(`a holder is told before the next has the lock, when its ${how} after ${cutAfterMs} ms`, async (t) => {
      let signal;
      const hold = async (held) => {
        await t.sleep(cutAfterMs);
        cut(t.network, t.sleep);
        signal = held.signal;
        held.put("a", 1);
        await t.sleep(5000);
      };
      const first = outcomeOf(t.db.lock("report", hold, { ttlMs: 500 }));
      await t.until(() => signal !== undefined);
      expect(signal.aborted).toBe(false);
      expect(await t.clientAt("fast", 10).lock("report", () => signal.aborted)).toBe(true);
      expect([(await first).code, signal.reason.code]).toEqual(["check_failed", "check_failed"]);
      t.network.liftAll();
      expect(await contents(t.db)).toEqual({});
    });
  }
}

script("a holder that was told to stop publishes nothing, even if its lease has lasted", async (t) => {
  const hold = async (held) => {
    const answers = t.network.hold({ from: "client", reply: true });
    held.put("a", 1);
    await t.until(() => held.signal.aborted);
    answers.release();
  };
  expect(await outcomeOf(t.db.lock("report", hold, { ttlMs: 500 }))).toMatchObject({ code: "check_failed" });
  expect(await contents(t.db)).toEqual({});
});

script("a grant that was slow to come is renewed before the callback runs", async (t) => {
  const slow = t.network.hold({ from: "client", reply: true, times: 1 });
  const outcome = t.db.lock("report", (held) => t.sleep(2000).then(() => held.signal.aborted), { ttlMs: 500 });
  await t.sleep(480);
  slow.release();
  expect(await outcome).toBe(false);
});

script("the shortest lease is kept for as long as the callback runs", async ({ db, sleep }) => {
  expect(await db.lock("report", (held) => sleep(3000).then(() => held.signal.aborted), { ttlMs: 100 })).toBe(false);
});

script("a holder whose caller aborts is told before the next has the lock", async ({ db, sleep, until }) => {
  const caller = new AbortController();
  let signal;
  const hold = (held) => {
    signal = held.signal;
    return sleep(5000);
  };
  const first = outcomeOf(db.lock("report", hold, { signal: caller.signal }));
  await until(() => signal !== undefined);
  const second = db.lock("report", () => signal.aborted);
  caller.abort("enough");
  expect([await first, await second, signal.reason]).toEqual(["enough", true, "enough"]);
});

script("a lock is used at once when taking it uses up most of its lease", async ({ db, world }) => {
  world.hopDelayMs = () => 28;
  const calledAt = world.scheduler.now;
  expect(await db.lock("report", () => world.scheduler.now - calledAt, { ttlMs: 500 })).toBeLessThan(1_000_000);
});

script("a holder is told in time even if its clock falls behind while it takes the lock", async (t) => {
  const { db, process } = t.world.open("worker");
  let signal;
  const hold = (held) => {
    t.network.fail({ from: "worker" });
    signal = held.signal;
    return t.sleep(5000);
  };
  const slow = t.network.hold({ from: "worker", kind: "commit", reply: true, times: 1 });
  const first = outcomeOf(db.lock("report", hold, { ttlMs: 1000 }));
  await t.sleep(400);
  process.lagMs = 400;
  slow.release();
  await t.until(() => signal !== undefined);
  expect([await t.db.lock("report", () => signal.aborted), (await first).code]).toEqual([true, "check_failed"]);
});
