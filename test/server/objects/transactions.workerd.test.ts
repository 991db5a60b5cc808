import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { NativeStorage } from "../../../src/server/objects/native-storage.ts";
import { readFloor } from "../../../src/server/objects/stored-state.ts";
import { open } from "../../../src/worker.ts";
import { collect, times } from "../../support/collect.ts";
import { scripted } from "../../support/workerd/objects.ts";
import { newName, TRANSPORTS } from "../../support/workerd/setup.ts";

async function bank(...balances) {
  const names = balances.map(() => newName());
  const stub = (name) => env.ACCOUNT.getByName(name);
  for (const [index, name] of names.entries()) await stub(name).post(balances[index]);
  return { db: open(env, newName()), names, balances: () => Promise.all(names.map((name) => stub(name).balance())) };
}

const refusal = (code, words) => ({ code, message: expect.stringMatching(words) });

describe.each(["2pc", "3pc"])("under %s", (protocol) => {
  it("commits objects and keys together", async () => {
    const { db, names, balances } = await bank(100, 0);
    await db.configure({ splits: ["m"], protocol });
    const left = await db.transaction(async (tx) => {
      const left = await tx.object(env.ACCOUNT, names[0]).post(-30);
      await tx.object(env.ACCOUNT, env.ACCOUNT.idFromName(names[1])).post(30);
      tx.put("receipt", 30);
      tx.add("count", 1);
      expect(await balances()).toEqual([100, 0]);
      return left;
    });
    expect([left, await balances(), await db.getMany(["receipt", "count"])]).toEqual([70, [70, 30], [30, 1]]);
  });

  it("changes nothing if the callback throws, or a key's bound refuses", async () => {
    const { db, names, balances } = await bank(100);
    const endWith = (end) =>
      db.transaction(async (tx) => end(tx, await tx.object(env.ACCOUNT, names[0]).post(-30)), { protocol });
    await expect(endWith(() => Promise.reject(new Error("no")))).rejects.toThrow("no");
    await expect(endWith((tx) => tx.add("stock", -1, { min: 0 }))).rejects.toMatchObject({ code: "out_of_bounds" });
    expect(await balances()).toEqual([100]);
  });

  it("keeps the total under rivals, and shows no callback a torn one", async () => {
    const { db, names, balances } = await bank(100, 100, 100);
    const totals = new Set();
    const transfer = (index) => async (tx) => {
      await tx.object(env.ACCOUNT, names[index % 3]).post(-index);
      await tx.object(env.ACCOUNT, names[(index + 1) % 3]).post(index);
    };
    const audit = async (tx) => {
      let total = 0;
      for (const name of names) total += await tx.object(env.ACCOUNT, name).balance();
      totals.add(total);
    };
    await Promise.all(times(12, (index) => db.transaction(index % 4 === 3 ? audit : transfer(index), { protocol })));
    expect([await balances(), [...totals]]).toEqual([[100, 100, 100].map((start, at) => start + net(at)), [300]]);
    function net(at) {
      const indexes = times(12, (index) => index).filter((index) => index % 4 !== 3);
      return indexes.reduce(
        (sum, index) => sum + index * (Number((index + 1) % 3 === at) - Number(index % 3 === at)),
        0,
      );
    }
  });
});

it("undoes a call that throws, gives its error to the callback, and keeps the calls around it", async () => {
  const { db, names, balances } = await bank(100);
  const seen = await db.transaction(async (tx) => {
    const account = tx.object(env.ACCOUNT, names[0]);
    return [await account.post(-60), await account.post(-60).catch((error) => error), await account.post(-10)];
  });
  expect(seen).toEqual([
    40,
    expect.objectContaining({ name: "RangeError", message: "insufficient funds", balance: -20 }),
    30,
  ]);
  expect(await balances()).toEqual([30]);
});

it("makes calls that were made together in turn, by name or by id alike", async () => {
  const { db, names } = await bank(0);
  const id = env.ACCOUNT.idFromString(env.ACCOUNT.idFromName(names[0]).toString());
  const post = (tx) => Promise.all([names[0], id, names[0]].map((name) => tx.object(env.ACCOUNT, name).post(1)));
  expect(await db.transaction(post)).toEqual([1, 2, 3]);
});

it("tells an object its name, and reaches one that has none", async () => {
  const [db, name, id] = [open(env, newName()), newName(), env.SCRIPTED.newUniqueId()];
  const own = scripted(function ({ kv }) {
    kv.put("seen", true);
    return this.ctx.id.name;
  });
  const names = await db.transaction((tx) => Promise.all([name, id].map((to) => tx.object(env.SCRIPTED, to).run(own))));
  expect(names).toEqual([name, undefined]);
  expect(await env.SCRIPTED.get(id).run(scripted(({ kv }) => kv.get("seen")))).toBe(true);
});

it("carries dates, maps and bytes both ways, as they were when the call was made", async () => {
  const value = { at: new Date(5), big: 7n, map: new Map([[1, Uint8Array.of(1)]]), none: undefined };
  const echo = scripted((_, given) => given);
  const echoed = await open(env, newName()).transaction((tx) => {
    const given = structuredClone(value);
    const result = tx.object(env.SCRIPTED, newName()).run(echo, given);
    given.map.clear();
    return result;
  });
  expect(echoed).toStrictEqual(value);
});

it("runs again when an ordinary call writes first, and then holds such calls off", async () => {
  const { db, names, balances } = await bank(100);
  const stub = env.ACCOUNT.getByName(names[0]);
  const deposits = [];
  const seen = [];
  await db.transaction(async (tx) => {
    seen.push(await tx.object(env.ACCOUNT, names[0]).post(-30));
    deposits.push(stub.post(1));
    if (seen.length < 3) await deposits.at(-1);
  });
  expect([seen, await Promise.all(deposits), await balances()]).toEqual([[70, 71, 72], [101, 102, 73], [73]]);
});

it("calls objects from a list of several pages, whatever else changes in its range", async () => {
  const { db, names, balances } = await bank(0, 0, 0);
  await db.commit({ writes: [...names, "last"].map((value, index) => ({ op: "put", key: `k/${index}`, value })) });
  const pay = async (tx) => {
    for await (const { value } of tx.list({ prefix: "k/", pageSize: 1, limit: 3 })) {
      await db.put("k/9", "busy");
      await tx.object(env.ACCOUNT, value).post(5);
    }
    return (await collect(tx.list({ end: "k/3", pageSize: 2, reverse: true }))).map(({ value }) => value);
  };
  expect(await db.transaction(pay, { maxAttempts: 1 })).toEqual(names.toReversed());
  expect(await balances()).toEqual([5, 5, 5]);
});

it("shows each object's vote in a trace", async () => {
  const { db, names } = await bank(0);
  let trace;
  await db.transaction((tx) => tx.object(env.ACCOUNT, names[0]).post(1), { onTrace: (steps) => (trace = steps) });
  const steps = trace.filter(({ to }) => to === `ACCOUNT/${names[0]}`).map(({ phase, answer }) => [phase, answer]);
  expect(steps).toEqual([
    ["prepare", "yes"],
    ["announce", "applied"],
  ]);
});

describe("bad input", () => {
  const post = (tx, name) => tx.object(env.ACCOUNT, name).post(1);
  it.each([
    [
      "a class without the mixin",
      (tx) => tx.object(env.PLAIN, "a").balance(),
      refusal("misconfigured", /PLAIN\/a.*transactional\(/),
    ],
    [
      "what is no namespace",
      (tx) => tx.object(env.KV, "a"),
      refusal("invalid_request", /expected a Durable Object namespace/),
    ],
    ["what is no name", (tx) => tx.object(env.ACCOUNT, 7), refusal("invalid_request", /expected a name/)],
    [
      "another namespace's id",
      (tx) => tx.object(env.ACCOUNT, env.PLAIN.idFromName("a")),
      refusal("invalid_request", /another namespace/),
    ],
    [
      "an unknown method",
      (tx) => tx.object(env.ACCOUNT, "a").deposit(),
      refusal("invalid_request", /"deposit".*no such method/),
    ],
    [
      "a method of the mixin",
      (tx) => tx.object(env.ACCOUNT, "a").afterCommit(),
      refusal("invalid_request", /no such method/),
    ],
    ["a field", (tx) => tx.object(env.SCRIPTED, "a").arrow(), refusal("invalid_request", /it is a field/)],
    [
      "a cursor as a result",
      (tx) => tx.object(env.SCRIPTED, "a").run(scripted(({ sql }) => sql.exec("SELECT 1"))),
      refusal("invalid_request", /cursor.*toArray/),
    ],
    [
      "a call that has thrown unheard",
      (tx) => [tx.object(env.ACCOUNT, "a").post(-1), post(tx, "b")][1],
      refusal("invalid_request", /"post" of ACCOUNT\/a was not awaited/),
    ],
    [
      "a call that is only followed",
      (tx) => void post(tx, "a").then(() => 1),
      refusal("invalid_request", /was not awaited/),
    ],
    ["a handler", (tx) => tx.object(env.SCRIPTED, "a").alarm(), refusal("invalid_request", /handler/)],
    [
      "an async method",
      (tx) => tx.object(env.SCRIPTED, "a").runAsync(),
      refusal("invalid_request", /"runAsync" is async/),
    ],
    [
      "a function as an argument",
      (tx) => tx.object(env.ACCOUNT, "a").post(() => 1),
      refusal("invalid_request", /only data/),
    ],
    [
      "a function as a result",
      (tx) => tx.object(env.SCRIPTED, "a").run(scripted(() => () => 1)),
      refusal("invalid_request", /not data/),
    ],
    [
      "a call that is not awaited",
      (tx) => void post(tx, "a"),
      refusal("invalid_request", /"post" of ACCOUNT\/a was not awaited/),
    ],
    [
      "too many objects",
      (tx) => Promise.all(times(100, (index) => post(tx, `n${index}`))),
      refusal("too_large", /101 objects.*100/),
    ],
  ])("refuses %s, and changes nothing", async (_, misuse, expected) => {
    const { db, names, balances } = await bank(0);
    const body = async (tx) => {
      tx.put("key", await post(tx, names[0]));
      return misuse(tx);
    };
    await expect(db.transaction(body)).rejects.toMatchObject(expected);
    expect([await balances(), await db.get("key")]).toEqual([[0], undefined]);
  });

  it("refuses tx.object over HTTP", async () => {
    await expect(TRANSPORTS.http(newName()).transaction((tx) => post(tx, "a"))).rejects.toMatchObject(
      refusal("invalid_request", /HTTP.*open\(\)/),
    );
  });

  it("refuses objects in a plain commit", async () => {
    await expect(open(env, newName()).commit({ writes: [], objects: [] })).rejects.toMatchObject(
      refusal("invalid_request", /tx\.object/),
    );
  });
});

it("stores the floor that a reader has raised", async () => {
  const { db, names } = await bank(0);
  const { version } = await db.put("key", 1);
  await db.transaction(async (tx) => [await tx.get("key"), await tx.object(env.ACCOUNT, names[0]).balance()]);
  const stored = (_, { storage }) => readFloor(new NativeStorage(storage));
  expect(await runInDurableObject(env.ACCOUNT.getByName(names[0]), stored)).toBeGreaterThan(version);
});

it("tells a method whether it is in a transaction", async () => {
  const ask = scripted(function () {
    return this.inTransaction;
  });
  const name = newName();
  const inside = await open(env, newName()).transaction((tx) => tx.object(env.SCRIPTED, name).run(ask));
  expect([inside, await env.SCRIPTED.getByName(name).run(ask)]).toEqual([true, false]);
});

it("lets a callback catch one of several calls that were made together", async () => {
  const { db, names, balances } = await bank(0, 0);
  const both = (tx) => Promise.all([-1, 1].map((amount, index) => tx.object(env.ACCOUNT, names[index]).post(amount)));
  expect(await db.transaction((tx) => both(tx).catch(({ message }) => message))).toBe("insufficient funds");
  expect(await balances()).toEqual([0, 1]);
});
