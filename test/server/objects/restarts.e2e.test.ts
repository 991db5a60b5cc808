/** An object that restarts while it holds a vote, with whatever constructor a deploy has given it. */
import { describe, expect, it, vi } from "vitest";
import {
  eventually,
  holdVote,
  newObject,
  outcomeOf,
  transact,
  untilWaiting,
  useServer,
  worker,
} from "./fixture/server.ts";

vi.setConfig({ maxConcurrency: 10 });
useServer();

const ENDINGS = [
  ["2pc", "commit"],
  ["2pc", "abort"],
  ["3pc", "commit"],
  ["3pc", "abort"],
];

/** The object has 1, votes to add 5, and ends. It is told no decision, and so has to ask. */
async function crashWithVote({ protocol = "2pc", ending = "commit", before, after, owner = "ada" }) {
  const object = await newObject("DEPLOYED", protocol);
  await worker.deploy(object.name, before);
  await worker.call(object, "setUp");
  await holdVote(object, [["post", 5, owner]], { isRefused: ending === "abort" });
  await restart(object, after);
  return object;
}

async function restart(object, release) {
  await worker.cut(object.database, ["decide", "inquire", "poll", "prepare", "settle"]);
  await worker.deploy(object.name, release);
  await worker.crash(object);
}

const letItAsk = (object) => worker.cut(object.database, ["decide", "settle"]);
const restartsOf = async ({ name }) => (await worker.notes(name)).filter((line) => line === "constructed").length - 2;

/** A call that the restart fails is made again, once. */
async function stateAfter(object, waking) {
  const first = await waking;
  if (!(first instanceof Error)) return first;
  expect(first.message).toMatch("the object restarts");
  return worker.call(object, "state");
}

async function expectUsable(object, ending) {
  await worker.cut(object.database, []);
  expect(await worker.database(object.database, "get", "a")).toBe(ending === "commit" ? 1 : undefined);
  await transact(object, [["post", 0]]);
}

const same = (total) => ({ amount: total });
const migrated = (total) => ({ cents: 100 * total });
const cached = (total) => ({ amount: total, cached: total });

/** For each constructor: the state that it must come to, and its restarts after a commit and after an abort. */
const CONSTRUCTORS = [
  ["creates what exists", same, 0, 0],
  ["migrates", migrated, 1, 1],
  ["migrates in a base class", migrated, 1, 1],
  ["migrates in a block", migrated, 0, 0],
  ["caches a value", cached, 1, 0],
  ["turns foreign keys off", same, 1, 1],
];

const RARER_CONSTRUCTORS = [
  ["finds its schema up to date", same, 0],
  ["migrates in transactionSync", migrated, 1],
  ["migrates row by row", migrated, 1],
  ["migrates with foreign keys off", migrated, 1],
  ["rebuilds its storage", migrated, 1],
  ["catches the failure of a migration's last statement", migrated, 1],
  ["caches a key", cached, 1],
  ["caches a value in a block", cached, 0],
  ["makes LIKE case-sensitive", same, 1],
];

async function expectRecovery(protocol, ending, after, stateOf, restarts) {
  const object = await crashWithVote({ protocol, ending, after });
  await letItAsk(object);
  const waking = outcomeOf(worker.call(object, "state"));
  expect(await (restarts === 0 ? waking : stateAfter(object, waking))).toEqual(stateOf(ending === "commit" ? 6 : 1));
  expect(await restartsOf(object)).toBe(restarts);
  await expectUsable(object, ending);
}

describe.concurrent("with the coordinator unreachable, a constructor", () => {
  it.each([
    ...ENDINGS.map((ending) => ["migrates in a block", ...ending]),
    ["migrates at length in a block", "2pc", "commit"],
    ["rebuilds its storage in a block", "2pc", "commit"],
  ])("that %s loses nothing (%s, %s)", async (after, protocol, ending) => {
    const object = await crashWithVote({ protocol, ending, after });
    const waking = outcomeOf(worker.call(object, "state"));
    await untilWaiting(object, 1);
    await letItAsk(object);
    expect(await stateAfter(object, waking)).toEqual(migrated(ending === "commit" ? 6 : 1));
    expect(await restartsOf(object)).toBe(1);
    await expectUsable(object, ending);
  });
});

describe.concurrent.each(ENDINGS)("under %s, before the %s, a constructor", (protocol, ending) => {
  it.each(CONSTRUCTORS)("that %s loses nothing", (after, stateOf, ...restarts) =>
    expectRecovery(protocol, ending, after, stateOf, restarts[ending === "commit" ? 0 : 1]),
  );
});

describe.concurrent("a constructor", () => {
  it.each(RARER_CONSTRUCTORS)("that %s loses nothing", (...row) => expectRecovery("2pc", "commit", ...row));

  it("that no longer sets a pragma has the vote applied under it", async () => {
    const object = await crashWithVote({
      before: "turns foreign keys off",
      after: "creates what exists",
      owner: "nobody",
    });
    await letItAsk(object);
    expect(await stateAfter(object, outcomeOf(worker.call(object, "state")))).toEqual(same(6));
    await expect(worker.call(object, "post", 1, "nobody")).rejects.toThrow("FOREIGN KEY");
  });

  it("has no hook run for writes that are discarded", async () => {
    const object = await crashWithVote({ after: "migrates and announces it" });
    await letItAsk(object);
    expect(await stateAfter(object, outcomeOf(worker.call(object, "state")))).toEqual(migrated(6));
    expect((await worker.notes(object.name)).filter((line) => line === "migrated")).toHaveLength(1);
  });

  it("that migrates can be woken by the decision alone", async () => {
    const object = await crashWithVote({ after: "migrates" });
    await worker.cut(object.database, ["inquire", "settle"]);
    await eventually(async () => expect(await restartsOf(object)).toBeGreaterThanOrEqual(0));
    expect(await stateAfter(object, outcomeOf(worker.call(object, "state")))).toEqual(migrated(6));
  });
});

describe.concurrent("an alarm that wakes an object with a vote", () => {
  async function wakeByAlarm(calls) {
    const object = await newObject("DEPLOYED");
    await worker.call(object, "setUp");
    await worker.call(object, "setAlarm", 0);
    await holdVote(object, [["post", 5], ...calls], { options: { locking: "pessimistic" } });
    await restart(object, "creates what exists");
    await letItAsk(object);
    await eventually(async () => expect(await restartsOf(object)).toBe(0));
    return object;
  }

  it("runs after the commit", async () => {
    const { name } = await wakeByAlarm([]);
    await eventually(async () => expect(await worker.notes(name)).toContain("alarm 6"));
  });

  it.each([
    ["moves", 3_600_000, expect.any(Number)],
    ["deletes", null, null],
  ])("does not run if the commit %s it", async (_, inMs, alarmTime) => {
    const object = await wakeByAlarm([["setAlarm", inMs]]);
    expect(await worker.call(object, "alarmTime")).toEqual(alarmTime);
    expect(await worker.notes(object.name)).not.toContain("alarm 6");
  });
});
