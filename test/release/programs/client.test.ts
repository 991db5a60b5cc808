/** One program, run against today's server with each release's client, and with today's. */
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ACCOUNTS, openAccounts, SPLITS, transfer } from "../support/bank.ts";
import { collect } from "../support/collect.ts";
import { serve } from "../support/servers.ts";
import { connect, load, releases, today } from "../support/versions.ts";

let server;
beforeAll(async () => {
  server = await serve(today);
});
afterAll(() => server?.kill());

describe.each([...releases, today])("the client of $name", (version) => {
  async function openBank(options) {
    const name = crypto.randomUUID();
    const db = connect(version, server, name, options);
    await db.configure({ splits: SPLITS });
    return { db, name, opened: (await openAccounts(db)).version };
  }

  test.each([true, false])("reads and writes, with merge: %s", async (merge) => {
    const { db } = await openBank({ merge });
    const values = [{ a: [1.5, null] }, "text", Uint8Array.of(0, 255), null];
    await Promise.all(values.map((value, index) => db.put(`v/${index}`, value)));
    expect(await Promise.all(values.map((_, index) => db.get(`v/${index}`)))).toEqual(values);
    const listed = await collect(db.list({ prefix: "v/", reverse: true, pageSize: 3 }));
    expect(listed.map(({ value }) => value)).toEqual(values.toReversed());
    await db.delete("v/0");
    await db.deleteRange({ start: "v/2" });
    expect(await db.getMany(["v/0", "v/1", "v/2"])).toEqual([undefined, "text", undefined]);
    expect(await db.add("count", 2, { max: 2 })).toBe(2);
  });

  test("sets expiries and metadata", async () => {
    const { db } = await openBank();
    const date = new Date(Date.now() + 3_600_000);
    const { version: written } = await db.put("ttl", 1, { ttlMs: 600_000, metadata: { a: 1 } });
    await db.put("date", 2, { expiresAt: date });
    expect(await db.getEntries(["ttl", "date"])).toMatchObject([
      { version: written, expiresAt: written + 600_000_000, metadata: { a: 1 } },
      // A date stands for the last microsecond of its millisecond.
      { expiresAt: date.getTime() * 1000 + 999 },
    ]);
  });

  test.each(["2pc", "3pc"])("commits once under %s, and understands refusals", async (protocol) => {
    const { db } = await openBank();
    const payment = { ...transfer("payment", "acct/ada", "acct/zoe", 30), protocol };
    const first = await db.commit({ ...payment, trace: true });
    expect(first.trace).toContainEqual(expect.objectContaining({ phase: "prepare" }));
    expect(await db.commit(payment)).toMatchObject({ version: first.version, results: [70, 130] });

    const refusal = await db.commit(transfer("overdraft", "acct/ada", "acct/zoe", 71)).catch((error) => error);
    expect(refusal).toBeInstanceOf(load(version).TidemarkError);
    expect(refusal).toMatchObject({ code: "out_of_bounds", key: "acct/ada", retryable: false, status: 409 });
    const stale = { checks: [{ key: "acct/ada", version: null }], writes: payment.writes };
    await expect(db.commit(stale)).rejects.toMatchObject({ code: "check_failed" });
  });

  test.each(["optimistic", "pessimistic"])("runs rival %s transactions", async (locking) => {
    const { db } = await openBank();
    async function pay(tx) {
      const [ada] = await collect(tx.list({ prefix: "acct/" }));
      tx.put("acct/ada", ada.value - 10);
      tx.put("acct/zoe", (await tx.get("acct/zoe", { forUpdate: true })) + 10);
    }
    await Promise.all([pay, pay, pay].map((body) => db.transaction(body, { locking })));
    expect(await db.getMany(ACCOUNTS)).toEqual([70, 100, 130]);
  });

  test("reads the past, and watches", async () => {
    const { db, opened } = await openBank();
    const watching = collect(db.watch({ prefix: "acct/", after: opened }), ({ changes }) => changes[0].deleted);
    const paid = await db.commit(transfer("payment", "acct/ada", "acct/zoe", 30));
    await db.delete("acct/ada");
    expect(await watching).toMatchObject([
      { version: paid.version, changes: [{ value: 70 }, { value: 130 }] },
      { changes: [{ key: "acct/ada", deleted: true }] },
    ]);
    expect(await db.snapshot({ at: opened }).getMany(ACCOUNTS)).toEqual([100, 100, 100]);
    expect(await db.history("acct/ada")).toMatchObject([{ deleted: true }, { value: 70 }, { value: 100 }]);
  });

  test("keeps a session at each level", async () => {
    const { db, name } = await openBank();
    const session = db.session();
    await session.put("cart", 1);
    const other = connect(version, server, name, { region: "weur" }).session({ token: session.token });
    for (const consistency of ["strong", "sequential", "session", "eventual"]) {
      expect(await other.get("cart", { consistency })).toBe(1);
    }
    expect(await other.get("cart", { consistency: "bounded", maxStalenessMs: 1000 })).toBe(1);
  });

  test("takes named locks with a scoped token", async () => {
    const { db, name } = await openBank();
    const { token } = await db.createToken({ access: "write", prefixes: ["user/"], ttlMs: 600_000 });
    const scoped = connect(version, server, name, { token });
    const count = async (held) => held.put("user/n", ((await held.get("user/n")) ?? 0) + 1);
    await Promise.all([count, count, count].map((body) => scoped.lock("user/lock", body)));
    expect(await db.get("user/n")).toBe(3);
    await expect(scoped.get("acct/ada")).rejects.toMatchObject({ code: "forbidden" });
  });

  test("reshapes, lists and deletes a database", async () => {
    const { db, name } = await openBank();
    await db.split("b");
    await db.merge("acct/h");
    await db.move("b", "weur");
    const shards = [{ start: "" }, { start: "acct/p" }, { start: "b", region: "weur" }];
    expect(await db.describe()).toMatchObject({ name, shards });
    expect(await db.status()).toMatchObject({ shards });
    await expect.poll(() => collect(db.databases())).toContain(name);
    await db.drop();
    await expect.poll(() => collect(db.databases())).not.toContain(name);
    expect(await db.get("acct/ada")).toBeUndefined();
  });

  test("stands in for Workers KV", async () => {
    const kv = load(version, "tidemark/kv").asKVNamespace((await openBank()).db);
    await kv.put("kv/a", '{"n":1}', { metadata: { m: 1 }, expirationTtl: 600 });
    await kv.put("kv/b", "text");
    expect(await kv.getWithMetadata("kv/a", "json")).toMatchObject({ value: { n: 1 }, metadata: { m: 1 } });
    const { cursor } = await kv.list({ prefix: "kv/", limit: 1 });
    expect(await kv.list({ prefix: "kv/", cursor })).toMatchObject({ keys: [{ name: "kv/b" }], list_complete: true });
  });
});
