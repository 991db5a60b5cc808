import { join } from "node:path";
import { expect } from "vitest";
import { openAccounts, SPLITS, transfer } from "../support/bank.ts";
import { collect } from "../support/collect.ts";
import { connect, newFolder, post, runCli } from "../support/versions.ts";

export const LEASE_MS = 300_000;

const VALUES = {
  "value/bytes": Uint8Array.of(0, 255, 128, 10),
  "value/json": { list: [1, 2.5, null, true], text: 'a "quote"\n' },
  "value/large": "0123456789".repeat(100_000),
  "value/null": null,
  "value/é\u0000😀": "an odd key",
};

/** Every kind of check and write, as each has its part in a receipt's fingerprint or anchor. */
const commitsAfter = (version) => [
  transfer("two-shards", "acct/zoe", "acct/ada", 30),
  { id: "one-shard", writes: [{ op: "add", key: "count", amount: 5, min: 0, max: 9 }] },
  { id: "checks-alone", checks: [{ key: "acct/kim", version }], writes: [] },
  {
    id: "every-kind",
    checks: [
      { key: "acct/kim", exists: true },
      { key: "absent", version: null },
      { range: { prefix: "quiet/" }, unchangedSince: version },
    ],
    writes: [
      { op: "put", key: "mixed/json", value: { b: 1, a: [2] }, ttlMs: 86_400_000, metadata: { by: "ada" } },
      { op: "put", key: "mixed/bytes", value: Uint8Array.of(1, 2), expiresAt: version + 86_400_000_000 },
      { op: "put", key: "mixed/text", value: "plain", format: "text" },
      { op: "deleteRange", range: { start: "gone/a", end: "gone/z" } },
      { op: "delete", key: "absent" },
    ],
  },
];

/** Enough that the older receipts and versions are moved out to rows of their own. */
const TALLIES = Array.from({ length: 200 }, (_, index) => ({
  id: `tally-${index}`,
  writes: [{ op: "add", key: `tally/${index % 50}`, amount: 1 }],
}));

export const OVERDRAFT = transfer("overdraft", "acct/kim", "acct/zoe", 150);

/** Has a release store one of everything in a database, and returns what it answered. */
export async function populate(release, server, database, settings) {
  const db = connect(release, server, database);
  await db.configure({ splits: SPLITS, retentionMs: 7_200_000, balancing: { splitBytes: 99_000_000 }, ...settings });
  const { version: opened } = await openAccounts(db);
  await Promise.all(Object.entries(VALUES).map(([key, value]) => db.put(key, value)));

  const first = await db.put("story", "first", { metadata: { draft: true } });
  await db.delete("story");
  await db.put("story", "last");

  const send = async (commit) => ({ commit, result: await db.commit(commit) });
  const receipts = await Promise.all(TALLIES.map(send));
  for (const commit of commitsAfter(opened)) receipts.push(await send(commit));
  await expect(db.commit(OVERDRAFT)).rejects.toMatchObject({ code: "out_of_bounds" });
  // From here on the overdraft would succeed, were its refusal forgotten.
  await db.add("acct/kim", 100);
  await db.split("tally/3");

  const { token } = await db.createToken({ access: "write", prefixes: ["user/ada/"] });
  const scopedCommit = { id: "scoped", writes: [{ op: "add", key: "user/ada/visits", amount: 1 }] };
  const scopedResult = await connect(release, server, database, { token }).commit(scopedCommit);

  const session = db.session();
  await session.put("cart", ["pears"]);

  const lease = { name: "nightly report", ttlMs: LEASE_MS, waitMs: 0 };
  const grant = await post(server, `${database}/locks/acquire`, { ...lease, holder: "holder" });
  const waiting = await post(server, `${database}/locks/acquire`, { ...lease, holder: "waiter" });
  expect([grant.granted, waiting.granted]).toEqual([true, false]);

  const snapshot = db.snapshot();
  const entries = await collect(snapshot.list());
  expect(entries).toEqual(
    expect.arrayContaining(Object.entries(VALUES).map(([key, value]) => expect.objectContaining({ key, value }))),
  );
  const { at } = snapshot;
  const page = await post(server, `${database}/read`, { at, ranges: [{ limit: 3 }, { limit: 3, reverse: true }] });
  const backup = join(newFolder(), "backup");
  const saving = await runCli(release, ["backup", backup, "--url", server.url, "--db", database, "--at", String(at)]);
  expect(saving).toMatchObject({ code: 0 });

  const { version: last } = await db.put("last", true);
  return {
    info: await db.describe(),
    status: await db.status(),
    opened,
    at,
    entries,
    first,
    history: await db.history("story"),
    events: await collect(db.watch({ after: opened }), ({ version }) => version === last),
    receipts,
    scoped: { token, commit: scopedCommit, result: scopedResult },
    session: session.token,
    lock: { name: lease.name, fence: grant.fence },
    cursors: page.ranges.map(({ cursor }) => cursor),
    backup,
  };
}
