/** An abort of each party to a transfer between objects, before and after each message that any of them serves. */
import { describe, expect, it } from "vitest";
import { eventually, newObject, outcomeOf, useServer, worker } from "../server/objects/fixture/server.ts";

useServer();

const AT_ONCE = 8;

async function newBank(protocol) {
  const { database } = await newObject("ACCOUNT");
  await worker.database(database, "configure", { splits: ["m"], protocol });
  const [ada, zoe] = ["ada", "zoe"].map((name) => ({ binding: "ACCOUNT", name: `${database}/${name}` }));
  await worker.call(ada, "post", "opening", 100);
  const transfer = (id) =>
    worker.transact(database, {
      calls: [
        [ada, "post", id, -30],
        [zoe, "post", id, 30],
      ],
      isOneByOne: true,
      puts: { [`copy/${id}`]: 30, [`receipt/${id}`]: 30 },
    });
  return { database, accounts: [ada, zoe], transfer };
}

const distinct = (items) => [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];

/** The messages of a transfer that nothing disturbs. Their names lack the database's. */
async function stepsUnder(protocol) {
  const { database, transfer } = await newBank(protocol);
  await worker.record(database);
  await transfer("first");
  const steps = await eventually(async () => {
    const steps = await worker.steps(database);
    const count = (kind) => distinct(steps.filter((step) => step.kind === kind)).length;
    expect([count("decide"), count("forget")]).toEqual([4, protocol === "3pc" ? 2 : 0]);
    return steps;
  });
  return distinct(steps).map((step) => ({ ...step, name: step.name.slice(database.length) }));
}

async function expectWhole(protocol, { step, moment, victim }) {
  const { database, accounts, transfer } = await newBank(protocol);
  const rule = {
    party: database + step.name,
    kind: step.kind,
    moment,
    victim: { ...victim, name: database + victim.name },
  };
  await worker.crashAt(database, rule);
  const outcome = await outcomeOf(transfer("first"));
  await eventually(async () => expect(await worker.hasCrashed(database), "the crash has come").toBe(true));
  // One crash is no reason for a transaction to fail, nor for the next.
  expect(outcome).not.toBeInstanceOf(Error);
  await transfer("second");

  const rows = (amount) => ["first", "second"].map((transfer) => ({ transfer, amount }));
  expect(await Promise.all(accounts.map((account) => worker.call(account, "statement")))).toMatchObject([
    { balance: 40, entries: [{ amount: 100 }, ...rows(-30)] },
    { balance: 60, entries: rows(30) },
  ]);
  const keys = ["copy/first", "copy/second", "receipt/first", "receipt/second"];
  expect(await worker.list(database, "")).toEqual(keys.map((key) => [key, 30]));
}

describe.each(["2pc", "3pc"])("under %s", (protocol) => {
  it("keeps the money, and a row for each receipt, whoever is aborted at whichever step", async ({ annotate }) => {
    const steps = await stepsUnder(protocol);
    const parties = distinct(steps.map(({ binding, name }) => ({ binding, name })));
    expect(parties).toHaveLength(5);
    const cases = steps.flatMap((step) =>
      ["before", "after"].flatMap((moment) => parties.map((victim) => ({ step, moment, victim }))),
    );
    await annotate(`${cases.length} crashes, at ${steps.map(({ name, kind }) => `${name} ${kind}`).join(", ")}`);
    const failures = [];
    const work = async () => {
      for (let next = cases.pop(); next !== undefined; next = cases.pop())
        await expectWhole(protocol, next).catch((error) => failures.push(`${JSON.stringify(next)}: ${error.message}`));
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    expect(failures).toEqual([]);
  });
});
