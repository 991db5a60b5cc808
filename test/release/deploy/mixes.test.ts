/** Old and new objects serve one database on workerd, behind an old and a new gateway at once. */
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ACCOUNTS, openAccounts, SPLITS, transfer } from "../support/bank.ts";
import { collect } from "../support/collect.ts";
import { releases } from "../support/versions.ts";
import { startDeployment } from "./deployment.ts";
import { expectMoneyConservedDuring } from "./traffic.ts";

/**
 * Between them, each class calls each other class of the other build. A directory or a coordinator that is "both" is
 * old, with a new member if it is a group.
 */
const MIXES = [
  { Directory: "old", Coordinator: "new", Shard: "both", Timestamps: "old" },
  { Directory: "new", Coordinator: "old", Shard: "both", Timestamps: "new" },
  { Directory: "both", Coordinator: "both", Shard: "new", Timestamps: "old" },
  { Directory: "new", Coordinator: "new", Shard: "old", Timestamps: "new" },
];

const agesOf = (choice) => (choice === "both" ? ["new", "old"] : [choice]);

describe.each(releases)("a deploy over $name", (release) => {
  describe.each(MIXES)("directory $Directory, coordinator $Coordinator, shards $Shard", (mix) => {
    let deployment;
    beforeAll(async () => {
      deployment = await startDeployment(release, mix);
    });
    afterAll(() => deployment?.kill());

    async function openBank(database, settings = {}, options = {}) {
      const clients = deployment.clients(database, options);
      await clients[0].configure({ splits: SPLITS, ...settings });
      await openAccounts(clients[1]);
      return clients;
    }

    test.each(["2pc", "3pc"])("conserves money under %s, through splits and a merge", async (protocol) => {
      const [old, current] = await openBank(protocol, { protocol });
      await expectMoneyConservedDuring([old, current], async () => {
        await old.split("acct/z");
        await current.split("acct/i");
        await current.merge("acct/h");
      });
      expect((await old.describe()).shards.map(({ start }) => start)).toEqual(["", "acct/i", "acct/p", "acct/z"]);
      for (const kind of ["prepare", "send", "receive", ...(protocol === "3pc" ? ["accept"] : [])]) {
        expect(await deployment.receivers(protocol, "Shard", kind), kind).toEqual(agesOf(mix.Shard));
      }
    });

    test("gives a resend its first outcome at the other gateway", async () => {
      const clients = await openBank("resends");
      for (const [index, [first, second]] of [clients, clients.toReversed()].entries()) {
        const commits = [
          transfer(`across-${index}`, "acct/ada", "acct/kim", 10),
          { id: `alone-${index}`, writes: [{ op: "add", key: "acct/zoe", amount: 1 }] },
        ];
        for (const commit of commits) {
          const { version, results } = await first.commit(commit);
          expect(await second.commit(commit)).toMatchObject({ version, results });
        }
        const other = transfer(`across-${index}`, "acct/ada", "acct/kim", 11);
        await expect(second.commit(other)).rejects.toMatchObject({ code: "id_reused" });

        const overdraft = transfer(`overdraft-${index}`, "acct/kim", "acct/ada", 500);
        await expect(first.commit(overdraft)).rejects.toMatchObject({ code: "out_of_bounds", key: "acct/kim" });
        await first.add("acct/kim", 500);
        await expect(second.commit(overdraft)).rejects.toMatchObject({ code: "out_of_bounds", key: "acct/kim" });
        await first.add("acct/kim", -500);
      }
      const raced = await Promise.all(clients.map((db) => db.commit(transfer("raced", "acct/kim", "acct/zoe", 5))));
      expect(raced[1].version).toBe(raced[0].version);
      expect(await clients[0].getMany(ACCOUNTS)).toEqual([80, 115, 107]);
    });

    test("recovers commits whose decisions are lost", async () => {
      async function recover(protocol) {
        const database = `lost-${protocol}`;
        const [old, current] = await openBank(database, { protocol });
        await expect.poll(() => old.status()).toMatchObject({ unfinishedCount: 0 });
        const index = await deployment.control("lose", { to: `^${database}/s`, matching: '"kind":"decide"' });
        await current.commit(transfer("payment", "acct/ada", "acct/kim", 30));
        expect(await old.getMany(ACCOUNTS)).toEqual([70, 130, 100]);
        expect(await deployment.control("lost", { index })).toBeGreaterThan(0);
      }
      await Promise.all(["2pc", "3pc"].map(recover));
    });

    test("carries values, expiries, history and locks from one gateway to the other", async () => {
      const clients = await openBank("values");
      for (const [index, [writer, reader]] of [clients, clients.toReversed()].entries()) {
        const keys = ACCOUNTS.map((account) => `${account}/${index}`);
        const entry = { value: Uint8Array.of(index, 255), metadata: { index } };
        const writes = keys.map((key) => ({ op: "put", key, ttlMs: 600_000, ...entry }));
        const { version } = await writer.commit({ writes });
        const entries = keys.map((key) => ({ key, version, expiresAt: version + 600_000_000, ...entry }));
        expect(await reader.getEntries(keys)).toMatchObject(entries);

        const stale = reader.commit({ checks: [{ key: keys[1], version: null }], writes: writes.slice(0, 1) });
        await expect(stale).rejects.toMatchObject({ code: "check_failed", key: keys[1] });
        await writer.deleteRange({ start: keys[0], end: `${keys[0]}!` });
        expect(await reader.history(keys[0])).toMatchObject([{ deleted: true }, entries[0]]);
      }
      const count = (db) => db.lock("counter", async (held) => held.put("n", ((await held.get("n")) ?? 0) + 1));
      await Promise.all([...clients, ...clients].map(count));
      expect(await clients[0].get("n")).toBe(4);
    });

    test.each(["async", "quorum"])("feeds %s replicas, and honours sessions at them", async (replication) => {
      const replicas = replication === "async" ? ["weur"] : ["wnam", "weur"];
      const clients = await openBank(replication, { region: "enam", replicas, replication }, { region: "weur" });
      for (const [index, [writer, reader]] of [clients, clients.toReversed()].entries()) {
        const session = writer.session();
        await session.commit(transfer(`payment-${index}`, "acct/ada", "acct/kim", 10));
        const balances = [90 - 10 * index, 110 + 10 * index, 100];
        expect(await reader.session({ token: session.token }).getMany(ACCOUNTS)).toEqual(balances);

        async function readNearby() {
          const sources = [];
          const onSource = ({ servedBy }) => sources.push(...servedBy);
          const values = await reader.getMany(ACCOUNTS, { consistency: "eventual", onSource });
          return { values, isNearby: sources.length > 0 && sources.every((source) => source.includes("weur")) };
        }
        await expect.poll(readNearby).toEqual({ values: balances, isNearby: true });
      }
    });

    test("deletes a database for both gateways", async () => {
      for (const index of [0, 1]) {
        const clients = await openBank(`deleted-${index}`);
        await clients[index].drop();
        for (const db of clients) await expect.poll(() => collect(db.databases())).not.toContain(`deleted-${index}`);
        for (const db of clients) await expect.poll(() => db.getMany(ACCOUNTS)).toEqual(ACCOUNTS.map(() => undefined));
      }
    });
  });
});
