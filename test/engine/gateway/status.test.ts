import { expect } from "vitest";
import { add, C1, outcomeOf, S1, S2, script } from "../../sim/script.ts";
import { times } from "../../support/collect.ts";

const BOTH = [add("a", 1), add("z", 1)];

script("status shows each unfinished transaction with its age, its phase and what it waits for", async (t) => {
  const slow = t.network.hold({ to: S2, kind: "prepare" });
  const stuck = t.db.commit({ id: "stuck", writes: BOTH });
  await t.sleep(300);
  const behind = t.db.add("a", 1, { id: "behind" });
  await t.sleep(200);

  const { unfinished, unfinishedCount, hotKeys } = await t.db.status();
  const about = (ms) => expect.toSatisfy((ageMs) => Math.abs(ageMs - ms) < 20);
  expect(unfinished).toEqual([
    {
      id: "stuck",
      site: S1,
      ageMs: about(500),
      protocol: "2pc",
      phase: "prepared",
      waitingFor: `the decision of ${C1}`,
    },
    { id: "stuck", site: C1, ageMs: about(500), protocol: "2pc", phase: "voting", waitingFor: `the vote of ${S2}` },
    {
      id: "behind",
      site: S1,
      ageMs: about(200),
      protocol: null,
      phase: "waiting",
      waitingFor: '"a" is locked by the transaction "stuck"',
    },
  ]);
  expect([unfinishedCount, hotKeys]).toEqual([3, [{ key: "a", conflicts: 1 }]]);
  slow.release();
  await Promise.all([stuck, behind]);
});

script("status counts commits, aborts by cause and recoveries, across restarts", async (t) => {
  const lost = t.network.fail({ to: S2, kind: "decide" });
  await t.db.commit({ writes: BOTH });
  await t.db.get("z");
  lost.lift();
  await outcomeOf(t.db.add("a", -5, { min: 0 }));
  await Promise.all(times(3, () => outcomeOf(t.db.commit({ checks: [{ key: "a", version: null }], writes: BOTH }))));
  await t.db.put("b", 1);
  await t.sleep(60_000);
  for (const name of [S1, S2, C1]) t.object(name).crash();

  expect(await t.db.status()).toMatchObject({
    commits: 2,
    aborts: { out_of_bounds: 1, check_failed: 3 },
    recoveries: { asked_coordinator: 1 },
    unfinished: [],
  });
  expect(t.count("log:recovery asked_coordinator")).toBe(1);
});

script("status names the objects that it cannot reach, and reports on the rest", async (t) => {
  await t.db.put("a", 1);
  const cut = t.network.hold({ to: S2 });
  expect(await t.db.status()).toMatchObject({ commits: 1, unreachable: [S2] });
  cut.lift();
});
