/**
 * The isolation anomalies of Martin Kleppmann's Hermitage suite (github.com/ept/hermitage, CC BY 4.0),
 * put to the client's own transactions with retries turned off.
 */
import { expect, it } from "vitest";
import { contents } from "../../support/collect.ts";

const START = { a: 10, b: 20 };

/** Holds a transaction's callback open, so that a test can interleave its steps with another's. */
function begin(db) {
  const body = Promise.withResolvers();
  let transaction;
  const result = db.transaction(
    (tx) => {
      transaction = tx;
      return body.promise;
    },
    { maxAttempts: 1 },
  );
  const outcome = result.then(
    () => "committed",
    (error) => error.code ?? "aborted",
  );
  const end = (settle) => {
    settle();
    return outcome;
  };
  return Object.assign(transaction, {
    commits: async () => expect(await end(body.resolve)).toBe("committed"),
    isRefused: async () => expect(await end(body.resolve)).toBe("check_failed"),
    aborts: async () => expect(await end(() => body.reject(new Error("abort")))).toBe("aborted"),
    sees: async (state) => expect(await contents(transaction)).toEqual(state),
    reads: async (key, value) => expect(await transaction.get(key)).toBe(value),
  });
}

export function hermitage(newDatabase) {
  function scenario(name, finalState, steps) {
    it(name, async () => {
      const db = await newDatabase(START);
      await steps(begin(db), begin(db), db);
      expect(await contents(db)).toEqual(finalState);
    });
  }

  scenario("G0: blind writes do not mix", { a: 12, b: 22 }, async (t1, t2, db) => {
    t1.put("a", 11);
    t2.put("a", 12);
    t1.put("b", 21);
    await t1.commits();
    expect(await contents(db)).toEqual({ a: 11, b: 21 });
    t2.put("b", 22);
    await t2.commits();
  });

  scenario("G1a: an aborted write is never read", START, async (t1, t2) => {
    t1.put("a", 101);
    await t2.sees(START);
    await t1.aborts();
    await t2.sees(START);
    await t2.commits();
  });

  scenario("G1b: an intermediate write is never read", { a: 11, b: 20 }, async (t1, t2) => {
    t1.put("a", 101);
    await t2.sees(START);
    t1.put("a", 11);
    await t1.commits();
    await t2.sees(START);
    await t2.commits();
  });

  scenario("G1c: information does not flow in a circle", { a: 11, b: 20 }, async (t1, t2) => {
    t1.put("a", 11);
    t2.put("b", 22);
    await t1.reads("b", 20);
    await t2.reads("a", 10);
    await t1.commits();
    await t2.isRefused();
  });

  scenario("OTV: a transaction once seen does not vanish", { a: 12, b: 18 }, async (t1, t2, db) => {
    t1.put("a", 11);
    t1.put("b", 19);
    t2.put("a", 12);
    await t1.commits();
    const t3 = begin(db);
    await t3.reads("a", 11);
    t2.put("b", 18);
    await t3.reads("b", 19);
    await t2.commits();
    await t3.reads("b", 19);
    await t3.reads("a", 11);
    await t3.sees({ a: 11, b: 19 });
    await t3.commits();
  });

  scenario("PMP: a later insert stays out of a second list", { ...START, c: 30 }, async (t1, t2) => {
    await t1.sees(START);
    t2.put("c", 30);
    await t2.commits();
    await t1.sees(START);
    await t1.commits();
  });

  scenario("PMP with a write predicate", { b: 30 }, async (t1, t2, db) => {
    await t1.sees(START);
    t1.put("a", 20);
    t1.put("b", 30);
    await t2.sees(START);
    t2.delete("b");
    await t1.commits();
    await t2.sees({ a: 10 });
    await t2.isRefused();
    expect(await contents(db)).toEqual({ a: 20, b: 30 });
    await db.transaction(async (retry) => {
      for await (const { key, value } of retry.list()) if (value === 20) retry.delete(key);
    });
  });

  scenario("P4: no update is lost, even an identical one", { a: 11, b: 20 }, async (t1, t2) => {
    await t1.reads("a", 10);
    await t2.reads("a", 10);
    t1.put("a", 11);
    t2.put("a", 11);
    await t1.commits();
    await t2.isRefused();
  });

  scenario("G-single: no read skew", { a: 12, b: 18 }, async (t1, t2) => {
    await t1.reads("a", 10);
    await t2.reads("a", 10);
    await t2.reads("b", 20);
    t2.put("a", 12);
    t2.put("b", 18);
    await t2.commits();
    await t1.reads("b", 20);
    await t1.commits();
  });

  scenario("G-single through predicates", { a: 12, b: 20 }, async (t1, t2) => {
    await t1.sees(START);
    await t2.sees(START);
    t2.put("a", 12);
    await t2.commits();
    await t1.sees(START);
    await t1.commits();
  });

  scenario("G-single with a write predicate", { a: 12, b: 18 }, async (t1, t2) => {
    await t1.reads("a", 10);
    await t2.sees(START);
    t2.put("a", 12);
    t2.put("b", 18);
    await t2.commits();
    await t1.sees(START);
    t1.delete("b");
    await t1.reads("b", undefined);
    await t1.isRefused();
  });

  scenario("G-single with a rival that gives up", { a: 12, b: 18 }, async (t1, t2) => {
    await t1.reads("a", 10);
    await t2.sees(START);
    t2.put("a", 12);
    await t1.sees(START);
    t1.delete("b");
    t2.put("b", 18);
    await t1.aborts();
    await t2.commits();
  });

  scenario("G2-item: no write skew", { a: 11, b: 20 }, async (t1, t2) => {
    for (const tx of [t1, t2]) expect(await tx.getMany(["a", "b"])).toEqual([10, 20]);
    t1.put("a", 11);
    t2.put("b", 21);
    await t1.commits();
    await t2.isRefused();
  });

  scenario("G2: no write skew through phantoms", { ...START, c: 30 }, async (t1, t2) => {
    await t1.sees(START);
    await t2.sees(START);
    t1.put("c", 30);
    t2.put("d", 42);
    await t1.commits();
    await t2.isRefused();
  });

  scenario("G2 with two anti-dependencies: no read-only anomaly", { a: 10, b: 25 }, async (t1, t2, db) => {
    await t1.sees(START);
    await t2.reads("b", 20);
    t2.put("b", 25);
    await t2.commits();
    const t3 = begin(db);
    await t3.sees({ a: 10, b: 25 });
    await t3.commits();
    t1.put("a", 0);
    await t1.isRefused();
  });
}
