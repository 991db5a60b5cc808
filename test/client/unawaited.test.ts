/** Transactions whose callbacks return with work still under way. */
import { expect } from "vitest";
import { outcomeOf, put, script } from "../sim/script.ts";
import { contents, times } from "../support/collect.ts";

const BEFORE = { acct: 100, other: 5 };
const load = (db) => db.commit({ writes: Object.entries(BEFORE).map(([key, value]) => put(key, value)) });

const RUNNERS = {
  "an optimistic transaction": (db, body) => db.transaction(body),
  "a pessimistic transaction": (db, body) => db.transaction(body, { locking: "pessimistic" }),
  "a named lock": (db, body) => db.lock("shop", body),
};

/** Each starts something that ends in a write, and returns without it. */
const STRAYS = {
  "a read": (tx) => void tx.get("acct").then((balance) => tx.put("acct", balance - 30)),
  "a chain of reads": (tx) => void tx.get("other").then(async (fee) => tx.put("acct", (await tx.get("acct")) - fee)),
  "a read and a short timer": (tx, sleep) =>
    void tx
      .get("acct")
      .then(() => sleep(10))
      .then(() => tx.put("acct", 0)),
  "a list": (tx) =>
    void (async () => {
      for await (const { key } of tx.list({ pageSize: 1 })) if (key === "other") tx.delete(key);
    })(),
  "reads that need no request": async (tx) => {
    await tx.get("acct");
    void (async () => {
      for (let count = 0; count < 50; count++) await tx.get("acct");
      tx.add("acct", -30);
    })();
  },
};

for (const [runner, run] of Object.entries(RUNNERS)) {
  for (const [stray, start] of Object.entries(STRAYS)) {
    script(
      `${runner} commits nothing if a write follows ${stray} after its callback has returned`,
      async ({ db, sleep }) => {
        await load(db);
        const outcome = await outcomeOf(
          run(db, async (tx) => {
            tx.put("order", 1);
            await start(tx, sleep);
          }),
        );
        expect(outcome).toMatchObject({
          code: "invalid_request",
          message: expect.stringContaining("was written after"),
        });
        expect(await contents(db)).toEqual(BEFORE);
      },
    );
  }

  script(
    `${runner} commits if a read is merely ignored, and is not run again for it`,
    async ({ db, clientAt, network, sleep }) => {
      await load(db);
      let runs = 0;
      const commits = network.hold({ from: "gateway", kind: "commit" });
      const done = run(db, (tx) => {
        runs++;
        void tx.get("other");
        tx.put("order", 1);
      });
      const changed = sleep(20).then(() => clientAt("other").put("other", 1));
      await sleep(100);
      commits.release();
      await Promise.all([done, changed]);
      expect([runs, await contents(db)]).toEqual([1, { ...BEFORE, other: 1, order: 1 }]);
    },
  );
}

script("a transaction whose only writes come late is not taken for one that only reads", async ({ db }) => {
  const body = (tx) => void times(3, async (n) => tx.put(`k${n}`, (await tx.getEntry(`k${n}`)) ?? 0));
  expect(await outcomeOf(db.transaction(body))).toMatchObject({ code: "invalid_request" });
});

script("a transaction commits nothing if a read that it left in flight fails", async ({ clientAt, network, db }) => {
  const cut = network.fail({ kind: "get" });
  const outcome = await outcomeOf(
    clientAt("hasty", 0, { timeoutMs: 20_000 }).transaction((tx) => {
      tx.put("order", 1);
      tx.get("acct").then(
        (balance) => tx.put("acct", balance - 30),
        () => {},
      );
    }),
  );
  cut.lift();
  expect([outcome.code, await contents(db)]).toEqual(["unavailable", {}]);
});

script("a transaction does not wait for ever on reads that never stop", async ({ clientAt }) => {
  let ended;
  const outcome = await outcomeOf(
    clientAt("hasty", 0, { timeoutMs: 200 }).transaction((tx) => {
      ended = outcomeOf(
        (async () => {
          for (let n = 0; ; n++) await tx.get(`k${n}`);
        })(),
      );
    }),
  );
  expect([outcome.message, (await ended).message]).toEqual([
    expect.stringMatching(/still reads/),
    expect.stringMatching(/is over/),
  ]);
});

script("a transaction commits if a read that it ignored is refused", async ({ db }) => {
  await db.transaction((tx) => {
    tx.put("order", 1);
    tx.getMany(times(1001, (n) => `k${n}`)).catch(() => {});
  });
  expect(await contents(db)).toEqual({ order: 1 });
});
