/** What a transaction does to an object's other callers, who here are the platform itself. */
import { once } from "node:events";
import { describe, expect, it, vi } from "vitest";
import { times } from "../../support/collect.ts";
import {
  eventually,
  holdVote,
  newObject,
  outcomeOf,
  server,
  transact,
  untilNoted,
  untilWaiting,
  useServer,
  worker,
} from "./fixture/server.ts";

vi.setConfig({ maxConcurrency: 10 });
useServer();

const HOUR_MS = 3_600_000;
const BUSY = { code: "unavailable", retryable: true };

async function connectTo({ name }) {
  const socket = new WebSocket(`${server.url.replace("http", "ws")}/${name}`);
  const messages = [];
  socket.addEventListener("message", ({ data }) => messages.push(data));
  await once(socket, "open");
  return { socket, messages };
}

/** The alarm fires first and meets the vote halfway through its work. So it is put off, and fires again to wait for it. */
async function holdVoteBeforeAlarm(room, calls, rest) {
  await worker.call(room, "slowAlarm");
  await worker.call(room, "setAlarm", 0);
  await untilNoted(room, ["started"]);
  const vote = await holdVote(room, calls, rest);
  await worker.raise(room.name);
  await untilWaiting(room, 1);
  return vote;
}

describe.concurrent("while a vote is held", () => {
  it("has every kind of call wait, and then see the commit in the order that they came", async () => {
    const room = await newObject("ROOM");
    const { socket, messages } = await connectTo(room);
    const vote = await holdVoteBeforeAlarm(room, [["add", 5]]);
    const rpc = worker.call(room, "see", "rpc");
    await untilWaiting(room, 2);
    socket.send("look");
    await untilWaiting(room, 3);
    const fetched = worker.fetch(room);
    await untilWaiting(room, 4);
    await vote.release();
    expect([await rpc, await fetched]).toEqual([5, 5]);
    expect(await worker.notes(room.name)).toEqual(["started", "resumed", "alarm 5", "rpc 5", "message 5", "fetch 5"]);
    await eventually(() => expect(messages).toEqual(["seen 5"]));
    socket.close();
  });

  it("shows a waiting call nothing of a transaction that aborts", async () => {
    const room = await newObject("ROOM");
    const vote = await holdVote(room, [["add", 5]], { isRefused: true });
    const count = worker.call(room, "count");
    await untilWaiting(room, 1);
    await vote.release();
    expect([await count, await vote.outcome]).toMatchObject([0, { code: "out_of_bounds" }]);
  });

  it("loses no update among waiting calls that read, await and write", async () => {
    const room = await newObject("ROOM");
    const vote = await holdVote(room, [["add", 5]]);
    const calls = times(10, () => worker.call(room, "increment"));
    await untilWaiting(room, 10);
    await vote.release();
    await Promise.all(calls);
    expect(await worker.call(room, "count")).toBe(15);
  });

  it("keeps private fields, and results that are stubs, for a call that has waited", async () => {
    const room = await newObject("ROOM");
    const vote = await holdVote(room, [["add", 5], ["secrets"]]);
    const calls = Promise.all([worker.call(room, "secrets"), worker.countByHandle(room)]);
    await untilWaiting(room, 2);
    await vote.release();
    expect(await calls).toEqual([["base", "subclass"], 5]);
    expect((await vote.outcome).results).toEqual([5, ["base", "subclass"]]);
  });

  async function resumeDuringVote(...call) {
    const room = await newObject("ROOM");
    const result = outcomeOf(worker.call(room, "later", ...call));
    await untilNoted(room, ["started"]);
    const vote = await holdVote(room, [["add", 5]]);
    await worker.raise(room.name);
    return { room, result, vote };
  }

  it("gives a value to a call that the object makes itself after an await", async () => {
    const { result, vote } = await resumeDuringVote("secretsAreValues");
    expect(await result).toBe(true);
    await vote.release();
  });

  it("refuses storage to a call that has outlasted its grace", async () => {
    const { room, result, vote } = await resumeDuringVote("add", 1);
    expect(await result).toMatchObject(BUSY);
    await vote.release();
    expect(await worker.call(room, "count")).toBe(5);
  });

  it("lets such a call wait in storageReady", async () => {
    const { room, result, vote } = await resumeDuringVote("addWhenReady", 1);
    await untilWaiting(room, 1);
    await vote.release();
    expect(await result).toBe(6);
  });

  it("refuses storage to a getter and to a handler that is an arrow function", async () => {
    const room = await newObject("ROOM");
    const { socket } = await connectTo(room);
    const vote = await holdVote(room, [["add", 5]]);
    await expect(worker.property(room, "total")).rejects.toMatchObject(BUSY);
    socket.close();
    await untilNoted(room, ["unavailable"]);
    await vote.release();
    await vote.outcome;
    expect(await worker.property(room, "total")).toBe(5);
  });

  it("lists the vote in the status", async () => {
    const room = await newObject("ROOM");
    const vote = await holdVote(room, [["add", 5]]);
    const [{ id }] = await worker.report(room);
    const { unfinished } = await worker.database(room.database, "status");
    expect(unfinished).toContainEqual(expect.objectContaining({ id, phase: "prepared", site: `ROOM/${room.name}` }));
    await vote.release();
  });
});

describe.concurrent("an alarm", () => {
  it("is set by a commit", async () => {
    const room = await newObject("ROOM");
    await transact(room, [
      ["setAlarm", 0],
      ["add", 5],
    ]);
    await untilNoted(room, ["alarm 5"]);
  });

  it("is moved and deleted by a commit, and by no transaction that fails", async () => {
    const room = await newObject("ROOM");
    await worker.call(room, "setAlarm", HOUR_MS);
    const first = await worker.call(room, "alarmTime");
    for (const inMs of [0, null]) {
      const refused = transact(room, [["setAlarm", inMs]], { isRefused: true, pauseMs: 100 });
      await expect(refused).rejects.toMatchObject({ code: "out_of_bounds" });
      expect(await worker.call(room, "alarmTime")).toBe(first);
    }
    await transact(room, [["setAlarm", 2 * HOUR_MS]]);
    expect(await worker.call(room, "alarmTime")).toBeGreaterThanOrEqual(first + HOUR_MS);
    await transact(room, [["setAlarm", null]]);
    expect([await worker.call(room, "alarmTime"), await worker.notes(room.name)]).toEqual([null, []]);
  });

  it.each([
    ["moves", HOUR_MS, expect.any(Number)],
    ["deletes", null, null],
  ])("does not run if the commit that it waits for %s it", async (_, inMs, alarmTime) => {
    const room = await newObject("ROOM");
    await (await holdVoteBeforeAlarm(room, [["setAlarm", inMs]])).release();
    expect(await worker.call(room, "alarmTime")).toEqual(alarmTime);
    expect(await worker.notes(room.name)).toEqual(["started", "resumed"]);
  });

  it("runs if the transaction that would have deleted it aborts", async () => {
    const room = await newObject("ROOM");
    await (await holdVoteBeforeAlarm(room, [["setAlarm", null]], { isRefused: true })).release();
    await untilNoted(room, ["started", "resumed", "alarm 0"]);
  });
});

describe.concurrent("afterCommit", () => {
  it("runs once for a transaction that ran twice, and can broadcast", async () => {
    const room = await newObject("ROOM");
    const { socket, messages } = await connectTo(room);
    const { runs } = await transact(room, [["announce", 5]], { meanwhile: [room, "add", 1] });
    expect([runs, await worker.notes(room.name)]).toEqual([2, ["hook 6"]]);
    await eventually(() => expect(messages).toEqual(["count 6"]));
    socket.close();
  });

  it("does not run for writes that are undone", async () => {
    const room = await newObject("ROOM");
    await expect(transact(room, [["announce", 5]], { isRefused: true })).rejects.toMatchObject({
      code: "out_of_bounds",
    });
    await transact(room, [["announceAndUndo"]]);
    await worker.call(room, "announceAndUndo");
    expect(await worker.notes(room.name)).toEqual([]);
  });

  it("runs in an ordinary call", async () => {
    const room = await newObject("ROOM");
    await worker.call(room, "announce", 5);
    expect(await worker.notes(room.name)).toEqual(["hook 5"]);
  });

  it("has its failure logged, and the commit stands", async () => {
    const room = await newObject("ROOM");
    await transact(room, [["failAfterCommit"], ["add", 5]]);
    expect(await worker.call(room, "count")).toBe(5);
    await eventually(() =>
      expect(server.logs.find((line) => line.includes(`hook of ${room.name}`))).toMatch("after_commit_failed"),
    );
  });
});

describe.concurrent("a transaction", () => {
  it.each([
    ["2pc", false, ["committed", 11]],
    ["3pc", false, ["committed", 11]],
    ["2pc", true, ["out_of_bounds", 1]],
    ["3pc", true, ["out_of_bounds", 1]],
  ])(
    "leaves storage usable to the object that ran it on itself (%s, refused: %s)",
    async (protocol, isRefused, expected) => {
      const room = await newObject("ROOM", protocol);
      expect(await worker.call(room, "transactWithSelf", room.database, protocol, isRefused)).toEqual(expected);
    },
  );

  it("gives a call that is under way its grace, and then runs again", async () => {
    const room = await newObject("ROOM");
    await worker.call(room, "raceNextPrepare");
    expect(await transact(room, [["add", 5]])).toEqual({ results: [6], runs: 2 });
    expect(await worker.notes(room.name)).toEqual(["added 1"]);
  });

  it("refuses a plain method that returns a promise, and keeps none of its writes", async () => {
    const room = await newObject("ROOM");
    await worker.call(room, "add", 5);
    const refusal = { code: "invalid_request", message: expect.stringContaining("returned a promise") };
    await expect(transact(room, [["promised"]])).rejects.toMatchObject(refusal);
    expect(await worker.call(room, "count")).toBe(5);
  });

  it.each([
    [["deleteAll"], 2, 1],
    [["exec", "CREATE TABLE other (a)"], 2, 6],
    [["exec", "ALTER TABLE notes ADD COLUMN b"], 2, 6],
    [["exec", "DROP TABLE notes"], 2, 6],
    [["setAlarm", HOUR_MS], 2, 6],
    [["exec", "SELECT * FROM notes"], 1, 6],
  ])("after an ordinary %j runs %i times in all", async (call, runs, count) => {
    const room = await newObject("ROOM");
    await worker.call(room, "exec", "CREATE TABLE notes (a)");
    await transact(room, [["add", 5]]);
    expect(await transact(room, [["add", 1]], { meanwhile: [room, ...call] })).toEqual({ results: [count], runs });
    expect(await worker.call(room, "count")).toBe(count);
  });
});

describe.concurrent("the mixin", () => {
  it("writes nothing without transactions, and keeps only its table after one", async () => {
    const room = await newObject("ROOM");
    const contents = async () => [
      await worker.call(room, "keys"),
      await worker.call(
        room,
        "exec",
        "SELECT name FROM sqlite_master WHERE name NOT GLOB '_cf_*' AND name NOT GLOB '__miniflare*'",
      ),
    ];
    await worker.call(room, "announce", 1);
    await worker.call(room, "addWhenReady", 1);
    expect(await contents()).toEqual([["count"], []]);
    await transact(room, [["add", 1]]);
    expect(await contents()).toEqual([["count"], [{ name: "_tidemark" }]]);
  });

  it("leaves a method its name and length, and a generator a generator", async () => {
    expect(await worker.call(await newObject("ROOM"), "shapes")).toEqual({
      name: "add",
      length: 1,
      letters: ["a", "b"],
    });
  });

  it("is adopted by a class that has data", async () => {
    const object = await newObject("ADOPTING");
    await worker.call(object, "setUp");
    await expect(transact(object, [["post", 5]])).rejects.toMatchObject({ code: "misconfigured" });
    await worker.deploy(object.name, "creates what exists");
    await outcomeOf(worker.call(object, "restart"));
    await transact(object, [["post", 5]]);
    expect(await worker.call(object, "state")).toEqual({ amount: 6 });
  });

  it("leaves a class without SQLite its ordinary calls, and says why it takes no transactions", async () => {
    const room = await newObject("KEY_VALUE_ROOM");
    const refusal = { code: "misconfigured", message: expect.stringContaining("new_sqlite_classes") };
    await expect(transact(room, [["one"]])).rejects.toMatchObject(refusal);
    expect([await worker.call(room, "increment"), await worker.notes(room.name)]).toEqual([1, ["hook 1"]]);
  });
});

it("finishes a read of many objects under a stream of ordinary writes", async () => {
  const { database } = await newObject("ROOM");
  const rooms = times(10, (index) => ({ binding: "ROOM", name: `${database}/${index}` }));
  let isOver = false;
  const writers = rooms.map(async (room) => {
    let writes = 0;
    for (; !isOver; writes++) await worker.call(room, "add", 1);
    return writes;
  });
  await Promise.all(
    rooms.map((room) => eventually(async () => expect(await worker.call(room, "count")).toBeGreaterThan(0))),
  );
  const read = worker.transact(database, {
    calls: rooms.map((room) => [room, "count"]),
    isOneByOne: true,
    pauseMs: 20,
  });
  const { runs } = await read.finally(() => {
    isOver = true;
  });
  expect(runs).toBeGreaterThan(1);
  expect(await Promise.all(writers)).toEqual(await Promise.all(rooms.map((room) => worker.call(room, "count"))));
});
