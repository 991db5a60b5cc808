import { describe, expect } from "vitest";
import { add, C1, outcomeOf, S1, S2, script } from "../../sim/script.ts";
import { contents } from "../../support/collect.ts";

const BOTH = [add("a", 1), add("z", 1)];
const HOUR_MS = 3_600_000;
const THREE_PHASE = { settings: { protocol: "3pc" } };

/** Sends a commit once, so that no resend of it confuses the picture. */
const sendOnce = (t, protocol) =>
  outcomeOf(t.clientAt("caller", 0, { timeoutMs: 100 }).commit({ protocol, writes: BOTH }));
const isolate = (t, name) => [t.network.fail({ from: name }), t.network.fail({ to: name })];
const backlog = (t) => [S1, S2, C1].map((name) => t.rows(name, "votes") + t.rows(name, "decisions"));

describe.each([
  ["2pc", { code: "unavailable" }],
  ["3pc", {}],
])("with the coordinator cut off after the votes, under %s", (protocol, expected) => {
  script(`the keys are ${expected.code ? "still blocked an hour later" : "freed"}`, async (t) => {
    const votes = t.network.hold({ kind: "prepare", reply: true });
    void sendOnce(t, protocol);
    await t.until(() => votes.caught.length === 2);
    const cut = isolate(t, C1);
    await t.sleep(protocol === "2pc" ? HOUR_MS : 4000);
    expect(t.rows(S1, "votes") + t.rows(S2, "votes")).toBe(protocol === "2pc" ? 2 : 0);
    expect(await outcomeOf(contents(t.db))).toMatchObject(expected);
    await t.sleep(20_000);
    for (const trap of [votes, ...cut]) trap.lift();
  });
});

describe("3PC", () => {
  script(
    "takes one round more than 2PC, and leaves nothing behind",
    async (t) => {
      expect(await t.db.commit({ writes: BOTH })).toMatchObject({ results: [1, 1] });
      expect(await t.db.commit({ protocol: "2pc", writes: BOTH })).toMatchObject({ results: [2, 2] });
      await t.sleep(2000);
      const sent = ["prepare yes", "accept agreed", "decide done", "forget done"].map((kind) =>
        t.count(`answer:${kind}`),
      );
      expect([sent, backlog(t)]).toEqual([
        [4, 2, 4, 2],
        [0, 0, 0],
      ]);
    },
    THREE_PHASE,
  );

  script("commits without the coordinator if PreCommit reached one shard, and keeps the outcome for it", async (t) => {
    const lost = t.network.fail({ from: C1, to: S2, kind: "accept" });
    const acks = t.network.hold({ from: C1, to: S1, kind: "accept", reply: true });
    void sendOnce(t, "3pc");
    await t.until(() => acks.caught.length === 1);
    const cut = isolate(t, C1);
    expect(await contents(t.db)).toEqual({ a: 1, z: 1 });

    // Were the shards to forget it now, the coordinator would take their silence for "never voted".
    t.object(C1).crash();
    await t.sleep(HOUR_MS);
    expect(backlog(t)).toEqual([1, 1, 1]);
    for (const trap of [lost, acks, ...cut]) trap.lift();
    await t.until(() => backlog(t).join() === "0,0,0");
  });

  script("has a restarted coordinator learn from the shards that its own proposal lost", async (t) => {
    const preCommits = t.network.hold({ from: C1, kind: "accept" });
    void sendOnce(t, "3pc");
    await t.until(() => preCommits.caught.length === 2);
    const cut = isolate(t, C1);
    t.object(C1).crash();
    await t.sleep(20_000);
    expect(backlog(t)).toEqual([0, 0, 1]);

    for (const trap of cut) trap.lift();
    preCommits.release();
    await t.until(() => t.rows(C1, "decisions") === 0);
    expect(await contents(t.db)).toEqual({});
  });

  script("has a shard with no majority wait, whatever it has accepted", async (t) => {
    const acks = t.network.hold({ from: C1, kind: "accept", reply: true });
    void sendOnce(t, "3pc");
    await t.until(() => acks.caught.length === 2);
    const cut = [...isolate(t, C1), t.network.fail({ from: S1, to: S2 }), t.network.fail({ from: S2, to: S1 })];
    await t.sleep(HOUR_MS);
    expect([t.rows(S1, "votes"), t.rows(S2, "votes")]).toEqual([1, 1]);
    for (const trap of [acks, ...cut]) trap.lift();
    await t.until(() => backlog(t).join() === "0,0,0");
    expect(await contents(t.db)).toEqual({ a: 1, z: 1 });
  });

  for (const gapMs of [0, 3]) {
    script(`has sites that lead ballots ${gapMs} ms apart finish, with no second round of them`, async (t) => {
      const acks = t.network.hold({ from: C1, kind: "accept", reply: true, times: 2 });
      void sendOnce(t, "3pc");
      await t.until(() => acks.caught.length === 2);
      const polls = [C1, S1, S2].map((from) => t.network.hold({ from, kind: "poll" }));
      t.object(C1).crash();
      await t.until(() => polls.every(({ caught }) => caught.length > 0));
      const again = t.network.hold({ kind: "poll" });
      for (const trap of polls) {
        trap.release();
        await t.sleep(gapMs);
      }
      await t.sleep(50);
      expect([t.rows(S1, "votes"), t.rows(S2, "votes"), again.caught.length]).toEqual([0, 0, 0]);
      again.lift();
      expect(await contents(t.db)).toEqual({ a: 1, z: 1 });
    });
  }

  script("only proposes abort when a majority has accepted nothing", async (t) => {
    const preCommits = t.network.hold({ from: C1, kind: "accept", times: 2 });
    void sendOnce(t, "3pc");
    await t.until(() => preCommits.caught.length === 2);
    const cut = [...isolate(t, C1), t.network.fail({ from: S2 })];
    const proposals = t.network.hold({ from: S1, to: S2, kind: "accept" });
    await t.until(() => proposals.caught.length > 0);

    // The first shard gathered the second and found nothing. Now the second gathers the coordinator, which has commit.
    const aside = [
      t.network.fail({ from: S1 }),
      t.network.fail({ from: S2, to: S1 }),
      t.network.fail({ from: C1, to: S1 }),
    ];
    for (const trap of cut) trap.lift();
    await t.until(() => t.rows(S2, "votes") === 0);
    expect(t.rows(S1, "votes")).toBe(1);
    for (const trap of aside) trap.lift();
    proposals.release();
    expect(await contents(t.db)).toEqual({ a: 1, z: 1 });
  });

  script("answers a ballot from behind the horizon", async (t) => {
    const late = t.network.hold({ to: S2, kind: "prepare" });
    void sendOnce(t, "3pc");
    await t.until(() => t.rows(S1, "votes") === 1);
    const silent = t.network.fail({ from: S1 });
    const cut = isolate(t, C1);
    t.object(C1).crash();
    await t.sleep(20_000);
    await t.db.put("y", 1);
    await t.sleep(HOUR_MS);

    silent.lift();
    await t.until(() => t.rows(S1, "votes") === 0);
    late.release();
    await t.sleep(100);
    expect([await contents(t.db), t.rows(S2, "votes")]).toEqual([{ y: 1 }, 0]);
    for (const trap of cut) trap.lift();
  });

  script(
    "makes another attempt when the shards have called one off that was only slow",
    async (t) => {
      const slow = t.network.hold({ to: S2, kind: "prepare", times: 1 });
      const inquiries = t.network.fail({ kind: "inquire" });
      const committed = t.db.commit({ writes: BOTH });
      await t.until(() => t.count("log:recovery decided_by_quorum") === 1);
      slow.release();
      inquiries.lift();
      expect(await committed).toMatchObject({ results: [1, 1] });
      expect(t.count("answer:withdraw done")).toBe(0);
    },
    THREE_PHASE,
  );
});
