/** The release's `tidemark serve` fills a folder, and today's opens it. Answers may have gained fields since. */
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ACCOUNTS, transfer } from "../support/bank.ts";
import { collect } from "../support/collect.ts";
import { serve } from "../support/servers.ts";
import { connect, newFolder, post, releases, runCli, today } from "../support/versions.ts";
import { LEASE_MS, OVERDRAFT, populate } from "./populate.ts";

const SETTINGS = {
  async: { region: "enam", replicas: ["weur"] },
  "three-phase": { protocol: "3pc" },
  quorum: { region: "enam", replicas: ["wnam", "weur"], replication: "quorum" },
};
const NAMES = Object.keys(SETTINGS);

describe.each(releases)("what $name stored", (release) => {
  const stored = {};
  let server;

  beforeAll(async () => {
    const data = newFolder();
    const old = await serve(release, data);
    try {
      const dropped = connect(release, old, "dropped");
      await dropped.put("key", 1);
      await dropped.drop();
      await Promise.all(
        NAMES.map(async (name) => {
          stored[name] = await populate(release, old, name, SETTINGS[name]);
        }),
      );
      for (const name of NAMES) {
        stored[name].fleeting = await connect(release, old, name).put("fleeting", 1, { ttlMs: 3000 });
      }
    } finally {
      await old.kill();
    }
    server = await serve(today, data);
  });
  afterAll(() => server?.kill());

  test("is in classes that a deploy finds again", () => {
    const { name, bindings, migrations } = release.worker;
    expect(today.worker).toMatchObject({ name, bindings: expect.arrayContaining(bindings) });
    expect(today.worker.migrations.slice(0, migrations.length)).toEqual(migrations);
  });

  test("lists its databases, and a deleted one stays deleted", async () => {
    const db = connect(today, server, "dropped");
    await expect.poll(() => collect(db.databases())).toEqual(NAMES.toSorted());
    expect(await db.get("key")).toBeUndefined();
  });

  describe.each(NAMES)("in the %s database", (name) => {
    const open = (options) => connect(today, server, name, options);

    test("settings, shards and their sizes", async () => {
      expect(await open().describe()).toMatchObject({ ...stored[name].info, ...SETTINGS[name] });
      await expect.poll(async () => (await open().status()).unreachable).toEqual([]);
      expect((await open().status()).shards.map(({ bytes }) => bytes > 0)).toEqual([true, true, true, true]);
    });

    test("keys, with their values, versions, metadata and expiries", async () => {
      const { at, entries } = stored[name];
      expect(await collect(open().snapshot({ at }).list())).toMatchObject(entries);
      expect(await open().getEntries(entries.map(({ key }) => key))).toMatchObject(entries);
    });

    test("history, snapshots, and the changes that a watch replays", async () => {
      const { history, first, opened, events } = stored[name];
      expect(history).toMatchObject([{ value: "last" }, { deleted: true }, { value: "first" }]);
      expect(await open().history("story")).toMatchObject(history);
      expect(await open().snapshot({ at: first.version }).get("story")).toBe("first");
      const isLast = ({ version }) => version >= events.at(-1).version;
      expect(await collect(open().watch({ after: opened }), isLast)).toMatchObject(events);
    });

    test("a key expires at the time that it was given", async () => {
      const { version } = stored[name].fleeting;
      const expiresAt = version + 3_000_000;
      expect(await open().snapshot({ at: version }).getEntry("fleeting")).toMatchObject({ value: 1, expiresAt });
      await expect.poll(() => open().get("fleeting")).toBeUndefined();
      const events = await collect(open().watch({ key: "fleeting", after: version }), () => true);
      expect(events).toMatchObject([{ version: expiresAt, changes: [{ key: "fleeting", deleted: true }] }]);
    });

    test("a resend gets its first outcome, and another commit cannot take its id", async () => {
      const db = open();
      const { receipts } = stored[name];
      const results = await Promise.all(receipts.map(({ commit }) => db.commit(commit)));
      expect(results).toMatchObject(receipts.map(({ result }) => result));
      await expect(db.commit(OVERDRAFT)).rejects.toMatchObject({ code: "out_of_bounds" });
      const other = transfer("two-shards", "acct/zoe", "acct/ada", 1);
      await expect(db.commit(other)).rejects.toMatchObject({ code: "id_reused" });
      expect(await db.getMany(ACCOUNTS)).toEqual([130, 200, 70]);
    });

    test("a scoped token keeps its scope and its commit ids", async () => {
      const { token, commit, result } = stored[name].scoped;
      const db = open({ token });
      expect(await db.commit(commit)).toMatchObject(result);
      expect(await db.get("user/ada/visits")).toBe(1);
      await expect(db.get("acct/ada")).rejects.toMatchObject({ code: "forbidden" });
    });

    test.each(["sequential", "session"])("a session token carries on, at the %s level", async (consistency) => {
      const session = open({ region: "weur" }).session({ consistency, token: stored[name].session });
      expect(await session.get("cart")).toEqual(["pears"]);
    });

    test("cursors carry on, in both directions", async () => {
      const { cursors, entries } = stored[name];
      const ranges = cursors.map((cursor) => ({ cursor, limit: 1000 }));
      const answer = await post(server, `${name}/read`, { ranges });
      const keys = entries.map(({ key, version }) => ({ key, version }));
      const rests = [keys.slice(3), keys.toReversed().slice(3)];
      expect(answer).toMatchObject({ ranges: rests.map((rest) => ({ entries: rest })) });
    });

    test("a named lock keeps its holder, its fence and its queue", async () => {
      const { name: lock, fence } = stored[name].lock;
      const call = (action, body) => post(server, `${name}/locks/${action}`, { name: lock, ...body });
      const acquire = (holder) => call("acquire", { holder, ttlMs: LEASE_MS, waitMs: 0 });
      expect(await acquire("latecomer")).toMatchObject({ granted: false });
      expect(await call("renew", { holder: "holder", fence, ttlMs: LEASE_MS })).toMatchObject({ status: 200 });
      const writes = [{ op: "put", key: "report", value: "done" }];
      const released = await call("release", { holder: "holder", fence, writes, propagation: "lazy-release" });
      expect(released).toMatchObject({ status: 200 });
      expect(await open().get("report")).toBe("done");
      expect(await acquire("latecomer")).toMatchObject({ granted: false });
      expect((await acquire("waiter")).fence).toBeGreaterThan(fence);
    });

    test("its backup restores", async () => {
      const { backup, entries, info } = stored[name];
      const copy = `${name}-copy`;
      expect(await runCli(today, ["restore", backup, "--url", server.url, "--db", copy])).toMatchObject({ code: 0 });
      const db = connect(today, server, copy);
      expect(await collect(db.list())).toMatchObject(entries.map(({ version: _, ...entry }) => entry));
      const shards = info.shards.map(({ start, end }) => ({ start, end }));
      expect(await db.describe()).toMatchObject({ ...info, name: copy, shards });
    });

    test("it takes new commits and splits", async () => {
      const db = open();
      expect(await db.commit(transfer("new", "acct/ada", "acct/zoe", 5))).toMatchObject({ results: [125, 75] });
      expect((await db.split("acct/z")).shards).toHaveLength(5);
      expect(await db.getMany(ACCOUNTS)).toEqual([125, 200, 75]);
    });
  });

  test.each(["async", "quorum"])("the %s database's replicas serve old keys and follow new ones", async (name) => {
    const db = connect(today, server, name, { region: "weur" });
    await db.put("value/new", 1);
    async function readNearby() {
      const sources = [];
      const onSource = ({ servedBy }) => sources.push(...servedBy);
      const values = await db.getMany(["value/null", "value/new"], { consistency: "eventual", onSource });
      return { values, sources };
    }
    await expect.poll(readNearby).toEqual({ values: [null, 1], sources: [expect.stringContaining("weur")] });
  });

  test("groups keep their members, and their terms do not go back", async () => {
    const seatsOf = ({ members }) => members.map(({ seat }) => seat).sort();
    expect(stored.quorum.status.groups).not.toEqual([]);
    for (const group of stored.quorum.status.groups) {
      const now = async () => {
        const { groups } = await connect(today, server, "quorum").status();
        const found = groups.find(({ name }) => name === group.name);
        return found && { seats: seatsOf(found), hasKeptTerm: found.term >= group.term };
      };
      await expect.poll(now).toEqual({ seats: seatsOf(group), hasKeptTerm: true });
    }
  });
});
