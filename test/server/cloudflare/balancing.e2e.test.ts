import { expect, it } from "vitest";
import { connect } from "../../../src/index.ts";
import { collect, pause, times } from "../../support/collect.ts";
import { serve, TOKEN } from "../../support/e2e/server.ts";

const ACCOUNTS = 1200;
const account = (n) => `account/${1000 + n}`;

it("grows from one shard to sixteen under a bank's load, and shrinks after deletes, unnoticed", {
  timeout: 180_000,
}, async () => {
  const { url } = await serve();
  // The client would hide an error by sending again.
  const errors = [];
  const watchful = async (...request) => {
    const response = await fetch(...request);
    if (!response.ok) errors.push(await response.clone().text());
    return response;
  };
  const db = connect({ url, token: TOKEN, database: "bank", fetch: watchful, merge: false });
  await db.configure({ retentionMs: 5000, balancing: { splitBytes: 16_384, windowMs: 100 } });
  const shards = async () => (await db.describe()).shards.length;
  expect(await shards()).toBe(1);

  let [open, isOver, audits] = [2, false, 0];
  const transfer = () => {
    const [from, to] = times(2, () => account(Math.floor(Math.random() * open)));
    return db.commit({
      writes: [
        { op: "add", key: from, amount: -7 },
        { op: "add", key: to, amount: 7 },
      ],
    });
  };
  const audit = async () => {
    const entries = await collect(db.list({ prefix: "account/", pageSize: 1000 }));
    expect(entries.reduce((sum, { value }) => sum + (typeof value === "number" ? value : 0), 0)).toBe(0);
    audits++;
  };
  const repeat = async (step, pauseMs) => {
    while (!isOver) await step().then(() => pause(pauseMs));
  };
  const busy = Promise.all([...times(4, () => repeat(transfer, 30)), repeat(audit, 300)]);
  for (; open < ACCOUNTS; open += 100) {
    await db.commit({
      writes: times(100, (n) => ({ op: "put", key: `${account(open + n)}/profile`, value: "x".repeat(200) })),
    });
  }
  await expect.poll(shards, { timeout: 80_000, interval: 200 }).toBeGreaterThanOrEqual(16);
  isOver = true;
  await busy;
  await audit();

  await db.deleteRange({});
  await expect.poll(shards, { timeout: 80_000, interval: 200 }).toBe(1);
  expect([errors, audits > 3]).toEqual([[], true]);
});
