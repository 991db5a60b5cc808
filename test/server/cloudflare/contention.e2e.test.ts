import { expect, it } from "vitest";
import { contents, times } from "../../support/collect.ts";
import { serve } from "../../support/e2e/server.ts";

it("100 clients that read, change and write one key all finish, most within three attempts", async () => {
  const { db } = await serve();
  const attempts = await Promise.all(
    times(100, async () => {
      let runs = 0;
      await db.transaction(async (tx) => {
        runs++;
        tx.put("hot", ((await tx.get("hot")) ?? 0) + 1);
      });
      return runs;
    }),
  );
  expect(await db.get("hot")).toBe(100);
  expect(attempts.sort((a, b) => a - b)[50]).toBeLessThanOrEqual(3);
  expect((await db.status()).hotKeys[0].key).toBe("hot");
});

it.each(["2pc", "3pc"])(
  "48 clients that move money among six accounts never fail for a lock, under %s",
  async (protocol) => {
    const { db, request } = await serve();
    await db.configure({ splits: ["c", "e"], protocol });
    const accounts = [..."abcdef"];
    const expected = Object.fromEntries(accounts.map((account) => [account, 0]));
    // Plain requests, since the client would hide a failure by sending again.
    const statuses = new Set();
    await Promise.all(
      times(48, async (client) => {
        for (let round = 0; round < 5; round++) {
          const [from, to] = [accounts[client % 6], accounts[(client + 1 + round) % 6]];
          const writes = [
            { op: "add", key: from, amount: -client },
            { op: "add", key: to, amount: client },
          ];
          statuses.add(
            (await request("/v1/db/db/commit", { method: "POST", body: JSON.stringify({ writes }) })).status,
          );
          expected[from] -= client;
          expected[to] += client;
        }
      }),
    );
    expect([[...statuses], await contents(db)]).toEqual([[200], expected]);
  },
);
