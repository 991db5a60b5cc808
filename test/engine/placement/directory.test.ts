import { expect } from "vitest";
import { outcomeOf, S2, script } from "../../sim/script.ts";
import { DATABASE } from "../../sim/world/world.ts";

const DAY_MS = 86_400_000;

script("a late copy of a change of settings does not undo a later change", async ({ db, network, sleep, until }) => {
  const copies = network.hold({ kind: "open", times: 2 });
  const first = db.configure({ retentionMs: 1000 });
  for (const index of [0, 1]) {
    await until(() => copies.caught.length > index);
    copies.caught[index]();
  }
  await first;
  await db.configure({ retentionMs: DAY_MS });
  copies.release();
  await sleep(100);
  expect((await db.describe()).retentionMs).toBe(DAY_MS);
});

script("a change that a shard missed is in doubt, and reaches it later through a restart", async (t) => {
  const down = t.network.fail({ to: S2 });
  expect(await outcomeOf(t.db.configure({ retentionMs: DAY_MS }))).toMatchObject({ code: "outcome_unknown" });
  expect(await t.clientAt("cold").add("a", 1)).toBe(1);
  t.object(DATABASE).crash();
  down.lift();
  await t.sleep(60_000);
  expect(await t.db.snapshot({ at: t.world.scheduler.now - 7_200_000_000 }).get("z")).toBeUndefined();
});

script("a gateway asks the directory once, and carries on without it", async ({ db, network, sleep, count }) => {
  const before = count("answer:open layout");
  for (const key of ["a", "z", "a"]) await db.add(key, 1);
  expect(count("answer:open layout")).toBe(before);

  network.fail({ to: DATABASE });
  await sleep(600_000);
  expect(await db.add("a", 1)).toBe(3);
});

script("a stale layout costs a retry and nothing else", async ({ db, site, count }) => {
  const cached = site.memory.layouts.get(DATABASE);
  const stale = {
    ...cached,
    layout: { ...cached.layout, shards: [{ id: "s1", region: null, span: { start: "", end: null } }] },
  };
  for (const action of [() => db.add("z", 1), () => db.get("z")]) {
    site.memory.layouts.set(DATABASE, stale);
    expect(await action()).toBe(1);
  }
  expect([count("answer:commit wrong_shard"), count("answer:get wrong_shard")]).toEqual([1, 1]);
});
