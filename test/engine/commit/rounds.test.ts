import { describe, expect } from "vitest";
import { add, C1, outcomeOf, put, S1, S2, script } from "../../sim/script.ts";
import { DATABASE } from "../../sim/world/world.ts";
import { contents, times } from "../../support/collect.ts";
import { grouped } from "../group/grouped.ts";

const S3 = `${DATABASE}/s3`;
/** Keys from "a" are on S1, from "h" on S2, and the house account "z" is on S3. */
const THREE_SHARDS = { settings: { splits: ["h", "m"] } };

const payment = (payer, amount, { house, own, ...rest } = {}) => ({
  writes: [add(payer, -amount, own), add("z", amount, house)],
  ...rest,
});
const payAll = (db, payments) => Promise.all(payments.map((commit) => outcomeOf(db.commit(commit))));
/** The first commit goes alone, so one that changes nothing leads the way. */
const payInOneRound = async (db, payments) =>
  (await payAll(db, [{ protocol: "2pc", writes: [add("m", 0), add("g", 0), add("z", 0)] }, ...payments])).slice(1);
const inVersionOrder = (results) => results.filter(({ version }) => version).sort((a, b) => a.version - b.version);

describe.each(["2pc", "3pc"])("under %s, commits that only add to a key in common", (protocol) => {
  const options = { settings: { protocol, splits: ["h", "m"] } };

  script(
    "share a round, and have the results, history and events of running one at a time",
    async (t) => {
      const { version: before } = await t.db.put("z", 100);
      const payments = times(40, (n) => payment(`${"ah"[n % 2]}${n}`, n + 1));
      const results = await payAll(t.db, payments);
      expect(t.count("answer:prepare yes")).toBeLessThan(12);

      let sum = 100;
      const expected = inVersionOrder(results).map(({ version, results: [own] }) => {
        sum -= own;
        return { version, value: sum };
      });
      expect(inVersionOrder(results).map(({ version, results }) => ({ version, value: results[1] }))).toEqual(expected);
      expect(new Set(expected.map(({ version }) => version)).size).toBe(40);
      expect((await t.db.history("z", { limit: 40 })).reverse()).toMatchObject(expected);
      const events = [];
      for await (const { version, changes } of t.db.watch({ after: before })) {
        if (events.push({ version, value: changes[1].value }) === 40) break;
      }
      expect(events).toEqual(expected);
      expect(await t.db.snapshot({ at: expected[7].version }).get("z")).toBe(expected[7].value);
    },
    options,
  );

  script(
    "reach a cap exactly, and a refusal fails no other",
    async (t) => {
      const capped = times(30, (n) => payment(`a${n}`, 1, { house: { max: 17 } }));
      const results = await payAll(t.db, [...capped, payment("h", 0, { own: { min: 1 } })]);
      expect(inVersionOrder(results).map(({ results }) => results[1])).toEqual(times(17, (n) => n + 1));
      expect(results.filter(({ key }) => key === "z")).toMatchObject(times(13, () => ({ code: "out_of_bounds" })));
      expect(results.at(-1)).toMatchObject({ code: "out_of_bounds", key: "h" });
      const balances = await t.db.getMany(times(30, (n) => `a${n}`));
      expect(balances).toEqual(results.slice(0, 30).map(({ version }) => (version ? -1 : undefined)));
    },
    options,
  );

  script(
    "keep a refusal, so that a resend does not apply once there is room",
    async (t) => {
      const payments = times(6, (n) => payment(`a${n}`, 1, { house: { max: 3 }, id: `p${n}` }));
      const first = await payAll(t.db, payments);
      await t.db.put("z", 0);
      expect(await payAll(t.db, payments)).toEqual(first);
      expect(await t.db.get("z")).toBe(0);
    },
    options,
  );

  script(
    "apply once if a resend arrives with its own copy",
    async (t) => {
      const commit = { id: "twice", writes: [add("a", -1), add("z", 1)] };
      const [first, second] = await payInOneRound(t.db, [commit, commit, { writes: [add("a", -2), add("z", 2)] }]);
      expect([second, await t.db.getMany(["a", "z"])]).toEqual([first, [-3, 3]]);
    },
    options,
  );

  script(
    "go on without the members of a shard that is silent",
    async (t) => {
      const silence = t.network.hold({ to: S2 });
      const results = payInOneRound(t.db, [payment("h0", 100), ...times(10, (n) => payment(`a${n}`, 1))]);
      await t.sleep(2000);
      expect(await t.db.get("z")).toBe(10);
      silence.release();
      expect([inVersionOrder(await results).length, await t.db.get("z")]).toEqual([11, 110]);
    },
    options,
  );

  script(
    "apply once if the coordinator crashes with its decision unsent",
    async (t) => {
      const unsent = t.network.hold({ from: C1, kind: "decide" });
      const unanswered = t.network.hold({ to: C1, kind: "run", reply: true });
      const results = payAll(
        t.db,
        times(10, (n) => payment(`${"ah"[n % 2]}${n}`, 1)),
      );
      await t.until(() => unsent.caught.length > 0);
      t.object(C1).crash();
      for (const trap of [unsent, unanswered]) trap.lift();
      expect(inVersionOrder(await results).map(({ results }) => results[1])).toEqual(times(10, (n) => n + 1));
      expect(await t.db.get("z")).toBe(10);
    },
    options,
  );
});

script(
  "under 3PC, a shard that all its members have left does not tell a poll that the round aborted",
  async (t) => {
    const paid = payInOneRound(t.db, [payment("a0", 1), payment("a1", 2), payment("h", 4, { own: { min: 0 } })]);
    await t.until(() => t.count("round:yes") === 3);
    // S2 hears of neither the proposal nor the decision. S1 hears only of the proposal, and has only S2 to ask.
    const traps = [
      t.network.hold({ from: C1, to: S2, kind: "accept" }),
      ...[S1, S2].map((to) => t.network.hold({ from: C1, to, kind: "decide" })),
      ...[C1, S3].flatMap((other) => [
        t.network.fail({ from: S1, to: other }),
        t.network.fail({ from: S2, to: other }),
      ]),
      t.network.fail({ from: S3, to: S1 }),
    ];
    const results = await paid;
    expect([t.count("round:every member left"), inVersionOrder(results).length]).toEqual([1, 2]);
    await t.sleep(8000);
    for (const trap of traps) trap.lift();
    expect(await t.db.getMany(["a0", "a1", "h", "z"])).toEqual([-1, -2, undefined, 3]);
  },
  { settings: { protocol: "3pc", splits: ["h", "m"] } },
);

script(
  "a refusal for a bound is not reported if the round that judged it aborts",
  async (t) => {
    // The proposal reaches no shard, and no shard reaches the coordinator, so they abort the round among themselves.
    const traps = [S1, S2, S3].flatMap((shard) => [
      t.network.fail({ from: C1, to: shard, kind: "accept" }),
      t.network.fail({ from: shard, to: C1 }),
    ]);
    const capped = { house: { max: 1 } };
    const results = payInOneRound(t.db, [payment("a", 1, capped), payment("h", 1, capped)]);
    await t.sleep(6000);
    expect([t.count("round:yes") >= 3, t.count("answer:run settled")]).toEqual([true, 1]);
    for (const trap of traps) trap.lift();
    expect((await results).map(({ code }) => code).sort()).toEqual(["out_of_bounds", undefined]);
    expect(await t.db.get("z")).toBe(1);
  },
  { settings: { protocol: "3pc", splits: ["h", "m"] } },
);

script("a shared key keeps its expiry and metadata, and starts again from 0 once it has expired", async (t) => {
  await t.db.put("z", 100, { ttlMs: 1000, metadata: { of: "today" } });
  const { expiresAt } = await t.db.getEntry("z");
  const burst = () =>
    payAll(
      t.db,
      times(5, (n) => payment(`a${n}`, 1)),
    );
  await burst();
  expect(await t.db.getEntry("z")).toMatchObject({ value: 105, expiresAt, metadata: { of: "today" } });
  await t.sleep(1000);
  await burst();
  expect(await t.db.getEntry("z")).toEqual({ key: "z", value: 5, version: expect.any(Number) });
});

script("a shared key that is no integer refuses every member", async (t) => {
  await t.db.put("z", "closed");
  const results = await payAll(t.db, [payment("a", 1), payment("b", 1)]);
  expect(results).toMatchObject(times(2, () => ({ code: "not_an_integer", key: "z" })));
});

script("a commit that checks or puts the key takes its own turn", async (t) => {
  const { version } = await t.db.put("z", 0);
  const results = await payAll(t.db, [
    payment("a", 1, { checks: [{ key: "z", version }] }),
    payment("b", 2, { checks: [{ key: "z", version }] }),
    { writes: [add("c", -4), put("z", 1000), add("z", 4)] },
    payment("d", 8),
    payment("e", 16),
  ]);
  expect(results.slice(0, 2).filter(({ code }) => code === undefined).length).toBeLessThan(2);
  expect(results[2].results).toEqual([-4, null, 1004]);
  expect(await t.db.get("z")).toBe(inVersionOrder(results).at(-1).results.at(-1));
});

for (const locking of ["optimistic", "pessimistic"]) {
  script(`tx.add shares a round beside reads and puts, when ${locking}`, async (t) => {
    const pay = (payer) =>
      t.db.transaction(
        async (tx) => {
          tx.put(payer, ((await tx.get(payer)) ?? 0) - 1);
          tx.add("z", 1);
        },
        { locking },
      );
    await Promise.all(times(30, (n) => pay(`a${n % 25}`)));
    expect(t.count("round:member yes")).toBeGreaterThan(40);
    expect(await t.db.getMany(["a0", "a24", "z"])).toEqual([-2, -1, 30]);
  });
}

script(
  "payments go on while the house account's shard splits",
  async (t) => {
    const payer = async (n) => {
      for (let round = 0; round < 10; round++) await t.db.commit(payment(`${"ah"[n % 2]}${n}`, 1));
    };
    await Promise.all([...times(8, payer), t.sleep(50).then(() => t.db.split("x"))]);
    expect([await t.db.get("z"), t.count("round:yes") > 10]).toEqual([80, true]);
  },
  THREE_SHARDS,
);

script(
  "commits from many gateways and far shards come to one coordinator, once they have met",
  async (t) => {
    const payer = async (n) => {
      const db = t.clientAt(`gateway${n}`);
      for (let round = 0; round < 20; round++) await db.commit(payment(`k${String(n * 2).padStart(2, "0")}`, 1));
    };
    await Promise.all(times(16, payer));
    expect(await t.db.get("z")).toBe(320);
    expect(t.count("round:member yes")).toBeGreaterThan(2 * 250);
  },
  { settings: { splits: times(32, (n) => `k${String(n + 1).padStart(2, "0")}`) } },
);

grouped("a round's writes reach a majority, and outlive the leader's region", async (t) => {
  await payAll(
    t.db,
    times(10, (n) => payment(`b${n}`, 1)),
  );
  t.world.loseRegion("enam");
  expect([await t.db.get("z"), await t.db.get("b9"), t.count("round:yes") > 0]).toEqual([10, -1, true]);
});

script("a commit that queues for some other key keeps nobody off the key that it adds to", async (t) => {
  const holder = t.db.transaction((tx) => tx.get("a", { forUpdate: true }).then(() => t.sleep(3000)), {
    locking: "pessimistic",
  });
  await t.sleep(100);
  const stuck = t.db.commit({ writes: [put("a", 1), add("z", 1)] });
  await t.sleep(50);
  const sentAt = t.world.scheduler.now;
  await t.db.commit({ writes: [put("b", 1), add("z", 1)] });
  expect(t.world.scheduler.now - sentAt).toBeLessThan(100_000);
  await Promise.all([holder, stuck]);
});

script(
  "a round's vote is bounded by what its members write, and the rest come in later rounds",
  async (t) => {
    const keysOf = (member) => times(20, (n) => `a${member}/${n}${"x".repeat(1000)}`);
    for (const member of times(8, (n) => n)) await t.db.commit({ writes: keysOf(member).map((key) => put(key, 1)) });
    const undecided = t.network.hold({ to: S1, kind: "decide" });
    const clear = (n) => ({ writes: [{ op: "deleteRange", range: { prefix: `a${n}/` } }, add("z", 1)] });
    const results = payAll(t.db, [{ writes: [add("h", 0), add("z", 0)] }, ...times(8, clear)]);
    await t.until(() => undecided.caught.length > 0);
    expect(t.count("round:member conflict")).toBe(6);
    undecided.release();
    expect([inVersionOrder(await results).length, await contents(t.db)]).toEqual([9, { h: 0, z: 8 }]);
  },
  { ...THREE_SHARDS, tuning: { roundBytes: 30_000 } },
);

script("commits take turns at once at a shard of the first release", async (t) => {
  const call = t.network.call.bind(t.network);
  t.network.call = async (from, to, batch) => {
    if (to.name === S1 && batch.version > 1) throw new Error("got protocol version 2, but this object speaks 1");
    return call(from, to, batch);
  };
  const sentAt = t.world.scheduler.now;
  await payInOneRound(t.db, [payment("a", 1), payment("b", 1), payment("c", 1)]);
  expect([await t.db.get("z"), t.world.scheduler.now - sentAt < 300_000]).toEqual([3, true]);
});

script("a blank shard votes for no round", async (t) => {
  const { latest } = await t.request("time");
  const ticket = { id: "i", anchor: "a", fingerprint: "f", request: "r", stamp: latest, deadline: latest + 1e7 };
  const member = { index: 0, ticket, isAnchor: false, work: { checks: [], writes: [{ op: "delete", key: "q" }] } };
  const [vote] = await t.send(S3, {
    kind: "prepare",
    ticket,
    work: { checks: [], writes: [] },
    round: { sharedKeys: [], members: [member] },
    attempt: "x.1",
    coordinator: { role: "coordinator", name: C1, region: null },
    after: 0,
  });
  expect(vote).toMatchObject({ cause: "wrong_shard" });
});

script(
  "a member is not called unwritten while its round is undecided at its anchor's shard",
  async (t) => {
    const undecided = t.network.hold({ from: C1, to: S1, kind: "decide" });
    const unasked = t.network.fail({ from: S1, to: C1 });
    const commits = [{ writes: [add("h", 0), add("z", 0)] }, payment("a", 1), payment("b", 1)];
    const results = payAll(t.db, commits);
    await t.until(() => t.count("round:yes") === 2);
    const unanswered = t.network.fail({ to: C1, kind: "run", reply: true });
    const unsent = t.network.fail({ to: C1, kind: "run" });
    await t.until(() => t.count("answer:withdraw pending") + t.count("answer:withdraw done") >= 2);
    expect(t.count("answer:withdraw done")).toBe(0);
    for (const trap of [undecided, unasked, unanswered, unsent]) trap.lift();
    expect([inVersionOrder(await results).length, await t.db.get("z")]).toEqual([3, 2]);
  },
  THREE_SHARDS,
);
