import { expect, it } from "vitest";
import { collect, pause, times } from "../../support/collect.ts";
import { serve } from "../../support/e2e/server.ts";

const EPSILON_MS = 200;
const EPSILON = EPSILON_MS * 1000;

/** The server shares this machine's clock, so this is its `earliest`. */
const earliest = () => Date.now() * 1000 - EPSILON;

it("reveals no version before it has passed, whoever reveals it", async () => {
  const { db } = await serve({ TIDEMARK_CLOCK_EPSILON_MS: String(EPSILON_MS) });
  await db.configure({ splits: ["m"] });
  await db.put("doomed", 1);
  const commit = {
    id: "original",
    writes: [
      { op: "add", key: "a", amount: 1 },
      { op: "delete", key: "doomed" },
      { op: "add", key: "z", amount: 1 },
    ],
  };
  const original = db.commit(commit);
  await pause(EPSILON_MS / 2);

  // Each of these asks until it sees the commit, which is normally the first time, while the commit is still waiting.
  const witnesses = {
    commit: () => original,
    replay: () => db.commit(commit),
    get: () => db.get("z"),
    list: async () => (await collect(db.list({ prefix: "z" }))).length,
    transaction: () => db.transaction((tx) => tx.get("z")),
    "transaction that throws": () => db.transaction(async (tx) => Promise.reject(await tx.get("z"))).catch((z) => z),
    absence: async () => (await db.get("doomed")) === undefined,
    "failed check": () =>
      db.commit({ checks: [{ key: "a", version: null }], writes: [] }).then(
        () => false,
        ({ code }) => code === "check_failed",
      ),
  };
  await Promise.all(
    Object.entries(witnesses).map(async ([name, sees]) => {
      await expect.poll(sees, { timeout: 20_000, interval: 1 }).toBeTruthy();
      const earliestOnArrival = earliest();
      expect((await original).version, name).toBeLessThan(earliestOnArrival);
    }),
  );
});

it("leaves the wait to a caller that prefers so, with any token, alone or in a batch", async () => {
  const { db, request } = await serve({ TIDEMARK_CLOCK_EPSILON_MS: "1000" });
  const { token } = await db.createToken({ access: "write", prefixes: ["a"], ttlMs: 60_000 });
  const post = async (route, body) => {
    const headers = { prefer: "deferred-wait", authorization: `Bearer ${token}` };
    return (await request(`/v1/db/db/${route}`, { method: "POST", headers, body: JSON.stringify(body) })).json();
  };
  const written = db.put("a", 1);
  const [read, commit] = [{ keys: ["a"] }, { checks: [{ key: "a", version: null }], writes: [] }];
  await expect.poll(async () => (await post("read", read)).entries[0].value, { interval: 1 }).toBe(1);
  const [snapshot, { error }, { responses }] = await Promise.all([
    post("read", read),
    post("commit", commit),
    post("batch", { requests: [{ read }, { commit }] }),
  ]);
  const { version } = await written;
  for (const { deferred } of [snapshot, error, responses[0].body, responses[1].body.error])
    expect([deferred.until >= version, deferred.waitMs > 0]).toEqual([true, true]);
  expect(await post("read", read)).not.toHaveProperty("deferred");
});

it.each([
  ["one shard", ["a"]],
  ["two shards", ["a", "z"]],
])("does not hold a hot key's locks through commit-wait, on %s", async (_, keys) => {
  const { db } = await serve({ TIDEMARK_CLOCK_EPSILON_MS: String(EPSILON_MS) });
  await db.configure({ splits: ["m"] });
  const answers = await Promise.all(
    times(40, async () => {
      const answer = await db.commit({ writes: keys.map((key) => ({ op: "add", key, amount: 1 })) });
      expect(answer.version).toBeLessThan(earliest());
      return answer;
    }),
  );
  answers.sort((x, y) => x.version - y.version);
  expect(answers.map(({ results }) => results[0])).toEqual(times(40, (n) => n + 1));
  // A lock held through the wait would put 2ε between each version and the next, and 80ε between first and last.
  const gaps = answers.slice(1).map(({ version }, index) => version - answers[index].version);
  expect(gaps.filter((gap) => gap >= EPSILON).length).toBeLessThan(4);
});
