import { expect, it } from "vitest";
import { contents, times } from "../../support/collect.ts";
import { serve } from "../../support/e2e/server.ts";

it("requests that share calls each get their own answer, though others among them hang up", async () => {
  const { db, request } = await serve();
  await db.configure({ splits: ["m"] });
  const add = (n, signal) => {
    const writes = [`a${n}`, `z${n}`].map((key) => ({ op: "add", key, amount: n }));
    return request("/v1/db/db/commit", { method: "POST", body: JSON.stringify({ writes }), signal });
  };
  const answers = await Promise.all(
    times(200, async (n) => {
      if (n % 2 === 1) return add(n, AbortSignal.timeout(n)).catch(() => {});
      expect((await (await add(n)).json()).results).toEqual([n, n]);
    }),
  );
  const stored = await contents(db);
  expect(answers.map((_, n) => stored[`z${n}`])).toEqual(answers.map((_, n) => stored[`a${n}`]));
});

it("a merged call that waits for a lock holds up no other", async () => {
  const { db } = await serve();
  let blocked;
  const holdLock = async (tx) => {
    await tx.get("a");
    blocked = db.put("a", 1);
    return db.add("b", 1);
  };
  expect(await db.transaction(holdLock, { locking: "pessimistic" })).toBe(1);
  await blocked;
});

it("a large read is not held up by a read in its batch that waits for its lock", async () => {
  const { db } = await serve();
  await db.put("large", "x".repeat(500_000));
  const options = { locking: "pessimistic", maxAttempts: 1 };
  let waiter;
  const holdLock = async (tx) => {
    await tx.get("a", { forUpdate: true });
    waiter = db.transaction((other) => other.get("a"), options);
    tx.put("a", (await Promise.all(times(30, (n) => db.get(n === 0 ? "large" : "small"))))[0].length);
  };
  await db.transaction(holdLock, options);
  expect([await waiter, (await db.status()).aborts]).toEqual([500_000, {}]);
});
