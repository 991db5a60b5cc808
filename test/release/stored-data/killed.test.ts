/**
 * The release is killed in the middle of commits and splits, and today's code has to finish them. Lost messages hold
 * each one at its step until the kill, however slow the machine is.
 */
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { ACCOUNTS, openAccounts, SPLITS, transfer } from "../support/bank.ts";
import { collect } from "../support/collect.ts";
import { serve, serveMixed } from "../support/servers.ts";
import { connect, newFolder, releases, today } from "../support/versions.ts";

const ALL_OLD = { Shard: "old", Coordinator: "old", Directory: "old", Timestamps: "old" };
const QUORUM = { region: "enam", replicas: ["wnam", "weur"], replication: "quorum" };
const PAYMENT = transfer("payment", "acct/ada", "acct/zoe", 30);
const [UNPAID, PAID] = [
  [100, 100, 100],
  [70, 100, 130],
];

/** `lose` has the kinds of message that each of the payment's two shards never gets. `phases` is how far its sites get. */
const STEPS = {
  "one-vote": { lose: { s1: "decide", s3: "prepare" }, phases: { s1: "prepared" }, outcomes: [UNPAID] },
  "proposed-to-none": {
    lose: { s1: "accept|decide", s3: "accept|decide" },
    phases: { c1: "pre-commit", s1: "prepared", s3: "prepared" },
    outcomes: [UNPAID, PAID],
  },
  "accepted-by-one": {
    lose: { s1: "decide", s3: "accept|decide" },
    phases: { s1: "pre-commit", s3: "prepared" },
    outcomes: [PAID],
  },
  decided: { lose: { s1: "decide", s3: "decide" }, phases: { c1: "committed", s3: "pre" }, outcomes: [PAID] },
  "half-applied": { lose: { s3: "decide" }, phases: { c1: "committed", s3: "pre" }, outcomes: [PAID] },
};

const COMMITS = [
  ...["one-vote", "decided", "half-applied"].map((step) => ({ step, kind: "2pc", settings: { protocol: "2pc" } })),
  ...Object.keys(STEPS).map((step) => ({ step, kind: "3pc", settings: { protocol: "3pc" } })),
  { step: "decided", kind: "quorum", settings: QUORUM },
].map(({ step, kind, settings }) => ({ database: `${kind}-${step}`, settings, ...STEPS[step] }));

const SPLITTINGS = [
  { database: "split-copying", matching: '"kind":"send".*"step":1', shardsAtKill: 1 },
  { database: "split-handing-over", matching: '"kind":"receive".*"handover"', shardsAtKill: 1 },
  { database: "split-discarding", matching: '"kind":"discard"', shardsAtKill: 2 },
];

/** More keys move than fit in one page of the copy. */
const ROWS = Array.from({ length: 1500 }, (_, index) => ({ key: `row/${1000 + index}`, value: index }));
const BOUNDARY = "row/1200";
const RECEIPTED = { id: "before-split", writes: [{ op: "add", key: "total", amount: 1 }] };

const until = (check) => vi.waitFor(check, { timeout: 90_000, interval: 100 });

describe.each(releases)("after $name is killed", (release) => {
  const acknowledged = new Map();
  let old;
  let server;

  async function stallCommit({ database, settings, lose, phases, outcomes }, signal) {
    const db = connect(release, old, database, { timeoutMs: 120_000 });
    await db.configure({ splits: SPLITS, ...settings });
    await openAccounts(db);
    await until(async () => expect(await db.status()).toMatchObject({ unfinishedCount: 0, unreachable: [] }));

    await old.control("lose", { to: `^${database}/`, matching: '"kind":"(inquire|poll)"' });
    for (const [shard, kinds] of Object.entries(lose)) {
      await old.control("lose", { to: `^${database}/${shard}`, matching: `"kind":"(${kinds})"` });
    }
    const paying = db.commit(PAYMENT, { signal });
    if (outcomes.includes(UNPAID)) paying.catch(() => {});
    else acknowledged.set(database, await paying);

    await until(async () => {
      const { unfinished } = await db.status();
      for (const [site, phase] of Object.entries(phases)) {
        const expected = { site: expect.stringContaining(site), phase: expect.stringContaining(phase) };
        expect(unfinished).toContainEqual(expect.objectContaining({ id: PAYMENT.id, ...expected }));
      }
    });
  }

  async function stallSplit({ database, matching, shardsAtKill }, signal) {
    const db = connect(release, old, database);
    for (const rows of [ROWS.slice(0, 750), ROWS.slice(750)]) {
      await db.commit({ writes: rows.map((row) => ({ op: "put", ...row })) });
    }
    acknowledged.set(database, await db.commit(RECEIPTED));
    const index = await old.control("lose", { to: `^${database}/`, matching });
    db.split(BOUNDARY, { signal }).catch(() => {});
    await until(async () => expect(await old.control("lost", { index })).toBeGreaterThan(0));
    expect((await db.describe()).shards).toHaveLength(shardsAtKill);
  }

  beforeAll(async () => {
    const data = newFolder();
    const clients = new AbortController();
    old = await serveMixed(release, ALL_OLD, data);
    try {
      await Promise.all(SPLITTINGS.map((splitting) => stallSplit(splitting, clients.signal)));
      await Promise.all(COMMITS.map((commit) => stallCommit(commit, clients.signal)));
    } finally {
      await old.kill();
      clients.abort();
    }
    server = await serve(today, data);
  });
  afterAll(() => server?.kill());

  test.concurrent.for(COMMITS)("the commit $database is whole, and counts once", async (commit, { expect }) => {
    const db = connect(today, server, commit.database);
    expect(commit.outcomes).toContainEqual(await db.getMany(ACCOUNTS));
    expect(await db.commit(PAYMENT)).toMatchObject({ ...acknowledged.get(commit.database), results: [70, 130] });
    expect(await db.getMany(ACCOUNTS)).toEqual(PAID);
    await expect.poll(() => db.status()).toMatchObject({ unfinishedCount: 0, unreachable: [] });
    expect(await db.commit(transfer("refund", "acct/zoe", "acct/ada", 30))).toMatchObject({ results: [100, 100] });
  });

  test.concurrent.for(SPLITTINGS)("$database ends unasked, with every key", async ({ database }, { expect }) => {
    const db = connect(today, server, database);
    const starts = async () => (await db.describe()).shards.map(({ start }) => start);
    await expect.poll(starts).toEqual(["", BOUNDARY]);
    expect(await collect(db.list({ prefix: "row/" }))).toMatchObject(ROWS);
    expect(await db.commit(RECEIPTED)).toMatchObject(acknowledged.get(database));

    // A merge cannot start until the split's last step is over.
    await db.merge(BOUNDARY);
    expect(await starts()).toEqual([""]);
    expect(await collect(db.list())).toMatchObject([...ROWS, { key: "total", value: 1 }]);
  });
});
