/** Requests that are sent again around the deletion of their database. */
import { expect } from "vitest";
import { add, outcomeOf, script } from "../sim/script.ts";
import { collect, contents } from "../support/collect.ts";

/** Keeps the client from hearing its next answer, so that it resends once it has given up waiting. */
async function withAnswerLost(t, call) {
  const lost = t.network.hold({ from: "client", kind: "request", reply: true, times: 1 });
  const outcome = outcomeOf(call());
  await t.until(() => lost.caught.length === 1);
  return { outcome };
}

for (const [state, name] of [
  ["that was deleted", "db"],
  ["that never existed", "unused"],
]) {
  script(`a resent deletion of a database ${state} spares the one made meanwhile`, async (t) => {
    await t.db.drop();
    if (name === "unused") await t.sleep(60_000).then(() => t.world.objects.delete("db"));
    const slow = t.network.hold({ kind: "delete" });
    const dropped = t.db.drop();
    await t.until(() => slow.caught.length === 1);
    const lost = t.network.hold({ from: "client", kind: "request", reply: true, times: 1 });
    slow.release();
    await t.until(() => lost.caught.length === 1);
    await t.clientAt("other", -10).put("b", 1);
    await dropped;
    expect([t.count("answer:delete deleted"), await contents(t.db)]).toEqual([3, { b: 1 }]);
  });
}

script("a deletion that begins as soon as the database is made deletes it, on any clock within ε", async (t) => {
  await t.db.drop();
  await t.clientAt("fast", 10).describe();
  await t.clientAt("slow", -10).drop();
  expect(await collect(t.db.databases())).toEqual([]);
});

const CHANGES = {
  "a commit on one shard": (db) => db.add("a", 1),
  "a commit across shards": (db) => db.commit({ writes: [add("a", 1), add("z", 1)] }),
  "a change of settings": (db) => db.configure({ retentionMs: 5000 }),
  "a split": (db) => db.split("t"),
};

for (const [name, change] of Object.entries(CHANGES)) {
  script(`${name} that is resent after a deletion does not bring the database back`, async (t) => {
    const { outcome } = await withAnswerLost(t, () => change(t.db));
    await t.clientAt("other").drop();
    expect(await outcome).toMatchObject({ code: "outcome_unknown", message: expect.stringContaining("was deleted") });
    expect(await collect(t.db.databases())).toEqual([]);
  });

  script(`${name} that is resent after a deletion leaves the successor alone`, async (t) => {
    const { outcome } = await withAnswerLost(t, () => change(t.db));
    const other = t.clientAt("other");
    await other.drop();
    await other.put("b", 1);
    const before = await other.describe();
    expect(await outcome).toMatchObject({ code: "outcome_unknown" });
    expect([await contents(other), await other.describe()]).toEqual([{ b: 1 }, before]);
  });
}

script("a read that is resent after a deletion does not bring the database back", async (t) => {
  const { outcome } = await withAnswerLost(t, () => t.db.get("a"));
  await t.clientAt("other").drop();
  expect([(await outcome).code, await collect(t.db.databases())]).toEqual(["not_found", []]);
});

for (const reply of [false, true]) {
  script(
    `a commit that begins just after a deletion applies once if its ${reply ? "answer" : "request"} is lost`,
    async (t) => {
      await t.clientAt("other", 10).drop();
      t.network.fail({ from: "client", kind: "request", reply, times: 1 });
      expect([await t.db.add("a", 1), await contents(t.db)]).toEqual([1, { a: 1 }]);
    },
  );
}

script("the holder of a lock does not bring a deleted database back", async (t) => {
  const held = outcomeOf(t.db.lock("report", (lock) => t.sleep(5000).then(() => lock.put("a", 1)), { ttlMs: 1000 }));
  await t.sleep(500);
  await t.clientAt("other").drop();
  expect([(await held).code, await collect(t.db.databases())]).toEqual(["check_failed", []]);
});

script("a resend does not cross a deletion when the client's clock steps back meanwhile", async (t) => {
  const { outcome } = await withAnswerLost(t, () => t.db.add("a", 1));
  await t.clientAt("other").drop();
  t.world.machines.find(({ name }) => name === "client").skewMs = -15_000;
  expect([(await outcome).code, await collect(t.db.databases())]).toEqual(["outcome_unknown", []]);
});

/** Loses the answer to the release of a lock. */
async function withReleaseUnanswered(t) {
  let lost;
  const outcome = outcomeOf(
    t.db.lock("report", (held) => {
      held.put("a", 1);
      lost = t.network.hold({ from: "client", kind: "request", reply: true, times: 1 });
      return "published";
    }),
  );
  await t.until(() => lost?.caught.length === 1);
  return { outcome };
}

script("a lock's release is resent as ever under a name that was once deleted", async (t) => {
  await t.db.drop();
  const { outcome } = await withReleaseUnanswered(t);
  expect([await outcome, await contents(t.db)]).toEqual(["published", { a: 1 }]);
});

script("a lock's release that is resent after a deletion is not called unpublished", async (t) => {
  const { outcome } = await withReleaseUnanswered(t);
  await t.clientAt("other").drop();
  expect([(await outcome).code, await collect(t.db.databases())]).toEqual(["outcome_unknown", []]);
});

script("a lock's waiter does not bring a deleted database back", async (t) => {
  const other = t.clientAt("other");
  const held = outcomeOf(other.lock("report", () => t.sleep(5000)));
  await t.sleep(200);
  const waited = outcomeOf(t.db.lock("report", () => {}));
  await t.sleep(200);
  const requests = t.network.hold({ from: "client", kind: "request" });
  await other.drop();
  requests.release();
  await held;
  expect([(await waited).code, await collect(t.db.databases())]).toEqual(["not_found", []]);
});

script("a watch that begins just after a deletion follows the successor, however slow its first answer", async (t) => {
  await t.clientAt("other").drop();
  const slow = t.network.hold({ from: "client", kind: "request", reply: true, times: 1 });
  const watch = t.db.watch();
  await t.sleep(600);
  slow.release();
  await t.clientAt("writer").put("a", 1);
  expect((await watch.next()).value.changes).toEqual([{ key: "a", value: 1 }]);
});
