/** Requests of one isolate that use `open`, and what they share. */
import { expect } from "vitest";
import { earliestAt } from "../../../src/engine/host/clock.ts";
import { CallerClock } from "../../../src/engine/time/caller-clock.ts";
import { script } from "../../sim/script.ts";
import { times } from "../../support/collect.ts";

/** Readings take `delayMs` to come back. The function gives a new request's database, and its clock. */
function requestsIn({ world }, delayMs) {
  const isolate = Object.assign(world.newIsolate("isolate"), { readingDelayMs: () => delayMs });
  return () => {
    const { db, process } = world.open("request", {}, isolate);
    const caller = { runtime: process, tuning: world.tuning };
    const worker = world.network.timestampWorker(process, isolate.readingDelayMs);
    const remote = isolate.readings.clockFor({ ...caller, clock: worker }, () => {});
    return { db, process, clock: new CallerClock(process, world.tuning, { remote, local: process.freshClock }) };
  };
}

script("requests share their readings and their calls", async (t) => {
  const request = requestsIn(t, 1);
  await request().db.put("a", 1);
  await t.sleep(100);
  const before = [t.count("timestamp"), t.count("call")];
  expect(await Promise.all(times(100, () => request().db.get("a")))).toEqual(times(100, () => 1));
  expect(t.count("timestamp") - before[0]).toBe(2);
  expect(t.count("call") - before[1]).toBeLessThanOrEqual(3);
});

for (const [who, aheadOfIt] of [
  ["that was asked for alone", 0],
  ["that others share", 3],
]) {
  script(
    `a reading ${who} does not serve a call that began later`,
    async (t) => {
      const request = requestsIn(t, 15);
      await t.db.put("a", 1);
      const earlier = times(1 + aheadOfIt, () => request().db.get("a"));
      await t.sleep(aheadOfIt === 0 ? 2 : 18);
      await t.db.put("a", 2);
      expect(await request().db.get("a")).toBe(2);
      await Promise.all(earlier);
    },
    { epsilonMs: 0 },
  );
}

script("each sharer carries the reading forward on its own clock", async (t) => {
  const request = requestsIn(t, 5);
  const requests = times(3, request);
  requests[1].process.lagMs = 3000;
  const readings = await Promise.all(requests.map(({ clock }) => clock.read()));
  await t.sleep(100);
  const [lagging, current] = [1, 2].map((n) => earliestAt(readings[n], requests[n].process.nowMs()));
  expect([readings[2].latest, lagging]).toEqual([readings[1].latest, readings[1].earliest]);
  expect(current).toBeGreaterThan(lagging + 99_000);
  expect(current).toBeLessThan(t.world.scheduler.now);
});

script("a carrier that cannot call the timestamp worker keeps its fallback to itself", async (t) => {
  const requests = times(4, requestsIn(t, 5));
  requests[1].process.hasInvocationsLeft = false;
  const readings = await Promise.all(requests.map(({ clock }) => clock.read()));
  const isWide = readings.map(({ earliest, latest }) => latest - earliest > 1000 * t.world.tuning.fallbackLagMs);
  expect([isWide, t.count("log:clock_fallback")]).toEqual([[false, true, false, false], 1]);
});

for (const [who, index, afterMs] of [
  ["the request whose reading is in flight", 0, 1],
  ["a carrier that has yet to ask", 1, 1],
  ["a carrier that has asked", 1, 8],
]) {
  script(`when ${who} is ended, the others soon have a reading and do not fall back`, async (t) => {
    const request = requestsIn(t, 5);
    const requests = times(4, request);
    const startedAt = t.world.scheduler.now;
    const readings = requests.map(({ clock }) => clock.read());
    await t.sleep(afterMs);
    requests[index].process.kill();
    await Promise.all([...readings.slice(2), request().clock.read()]);
    expect(t.world.scheduler.now - startedAt).toBeLessThan(6000 * t.world.tuning.batchWaitMs);
    expect(t.count("log:clock_fallback")).toBe(0);

    const recoveredAt = t.world.scheduler.now;
    await request().clock.read();
    expect(t.world.scheduler.now - recoveredAt).toBeLessThan(6000);
  });
}

script("when the timestamp worker does not answer, each request falls back by itself", async (t) => {
  await t.db.put("a", 1);
  const values = await Promise.all(times(3, requestsIn(t, 10_000)).map(({ db }) => db.get("a")));
  expect([values, t.count("log:clock_fallback")]).toEqual([[1, 1, 1], 3]);
});
