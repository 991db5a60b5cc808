import { expect } from "vitest";
import { TidemarkError } from "../../src/index.ts";
import { add, outcomeOf, script } from "../sim/script.ts";
import { times } from "../support/collect.ts";

script("a commit whose answers never come is outcome_unknown, with the id that settles it", async ({ db, network }) => {
  const lost = network.hold({ kind: "request", reply: true });
  const error = await outcomeOf(db.commit({ writes: [add("a", 1)] }));
  expect(error).toMatchObject({ code: "outcome_unknown", retryable: true });
  expect(lost.caught.length).toBe(2);
  lost.lift();
  expect(await db.commit({ id: error.id, writes: [add("a", 1)] })).toMatchObject({ results: [1] });
});

script("an abort after a commit has left is outcome_unknown, whatever its reason", async ({ db, sleep }) => {
  const controller = new AbortController();
  const added = outcomeOf(db.add("a", 1, { signal: controller.signal }));
  await sleep(2);
  controller.abort(new TidemarkError("out_of_bounds", "another request's failure"));
  expect(await added).toMatchObject({ code: "outcome_unknown" });
  await sleep(100);
  expect(await db.get("a")).toBe(1);
  expect(await outcomeOf(db.add("a", 1, { signal: controller.signal }))).toBe(controller.signal.reason);
});

script("a transaction does not run again when its commit is in doubt", async ({ db, network }) => {
  const lost = network.fail({ kind: "request", reply: true });
  let runs = 0;
  const error = await outcomeOf(db.transaction((tx) => tx.add("a", ++runs)));
  lost.lift();
  expect([error.code, runs, await db.get("a")]).toEqual(["outcome_unknown", 1, 1]);
});

script("first reads made side by side share one snapshot", async ({ db, network, until }) => {
  const slow = network.hold({ kind: "request", reply: true, times: 1 });
  const seen = db.transaction((tx) => Promise.all([tx.get("a"), tx.get("z")]));
  await until(() => slow.caught.length === 1);
  await db.commit({ writes: [add("a", 1), add("z", 1)] });
  slow.release();
  expect(await seen).toEqual([undefined, undefined]);
});

script("past the cap on invocations, a library call falls back on its own clock", async ({ world, db, count }) => {
  const worker = world.open("worker");
  worker.process.lagMs = 200;
  const before = count("timestamp");
  await Promise.all(times(50, () => worker.db.get("a")));
  expect(count("timestamp") - before).toBe(1);

  worker.process.hasInvocationsLeft = false;
  await world.sleep(200);
  await db.put("a", 1);
  worker.process.lagMs += 200;
  expect(await worker.db.get("a")).toBe(1);
  // Once for the stamp, and once more because a lagging clock cannot end commit-wait by itself.
  expect(count("log:clock_fallback")).toBe(2);
});
