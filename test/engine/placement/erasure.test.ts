import { expect } from "vitest";
import { assertErased } from "../../sim/judges/deletion.ts";
import { C1, outcomeOf, put, script } from "../../sim/script.ts";
import { DATABASE } from "../../sim/world/world.ts";
import { times } from "../../support/collect.ts";
import { grouped } from "../group/grouped.ts";

for (const [name, replication] of [
  ["a group", { replication: "quorum" }],
  ["a group that is down to its home", { replication: "async", replicas: [] }],
]) {
  grouped(
    `${name} keeps no key of a deleted database in its log or its state`,
    async (t) => {
      for (const key of times(20, (n) => `secret${n}`)) await t.db.commit({ writes: [put("a", 1), put(key, 1)] });
      await t.db.configure(replication);
      await t.sleep(5000);
      await t.db.drop();
      await t.sleep(120_000);
      assertErased(t.world, /secret/);
    },
    { settings: { splits: ["secret"] }, tuning: { packBytes: 500 } },
  );
}

script(
  "a former coordinator that is out of reach does not hold up a deletion, and is erased when it is back",
  async (t) => {
    await t.db.commit({ writes: [put("a", 1), put("z", 1)] });
    await t.db.configure({ replication: "quorum", replicas: ["oc", "sam"] });
    const cut = t.network.fail({ to: C1, kind: "close" });
    await t.db.drop();
    await t.db.put("a", 2);
    await t.sleep(60_000);
    t.object(DATABASE).crash();
    expect(t.rows(C1, "tables")).toBeGreaterThan(0);
    cut.lift();
    await t.sleep(60_000);
    expect([t.rows(C1, "tables"), await t.db.get("a")]).toEqual([0, 2]);
  },
  { settings: { region: "enam" } },
);

script("a gateway whose clock is hours fast cannot put a name out of use by deleting its database", async (t) => {
  await t.db.put("a", 1);
  expect(await outcomeOf(t.clientAt("fast", 3 * 3_600_000).drop())).toMatchObject({ code: "outcome_unknown" });
  expect(await t.db.get("a")).toBe(1);
});

script(
  "a directory that cannot reach its clock makes no database that a resent drop would take for its own",
  async (t) => {
    await t.db.drop();
    const answer = t.network.hold({ from: "client", kind: "request", reply: true });
    const dropped = t.db.drop();
    await t.until(() => answer.caught.length === 1);
    answer.caught[0]();
    await t.until(() => answer.caught.length === 2);
    answer.lift();

    const { instance } = t.object(DATABASE);
    instance.hasInvocationsLeft = false;
    const other = t.clientAt("other");
    const written = other.put("b", 1);
    await t.sleep(500);
    instance.hasInvocationsLeft = true;
    await Promise.all([written, dropped]);
    expect(await other.get("b")).toBe(1);
  },
);
