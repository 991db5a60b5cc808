import { expect } from "vitest";
import { setback } from "../../../src/engine/messages/common.ts";
import { C1, outcomeOf, S1 } from "../../sim/script.ts";
import { objectScript, own } from "./scripted.ts";

const WIDE = { epsilonMs: 200 };

objectScript("a callback does not see an old key beside an ordinary write that came after its change", async (t) => {
  const seen = [];
  let runs = 0;
  await t.db.transaction(async (tx) => {
    const key = (await tx.get("a")) ?? 0;
    if (++runs === 1) await t.ordinary("o", "raise", "n", await t.db.add("a", 1));
    seen.push([key, await own(tx, "o").get("n")]);
  });
  expect(seen).toEqual([[1, 1]]);
});

objectScript("nor an old object beside a key that was written after it", async (t) => {
  const seen = [];
  let runs = 0;
  await t.db.transaction(async (tx) => {
    const object = await own(tx, "o").get("n");
    if (++runs === 1) await t.db.put("a", await t.ordinary("o", "add", "n", 1, null));
    seen.push([object, await tx.get("a")]);
  });
  expect(seen).toEqual([[1, 1]]);
});

objectScript("a callback that catches the conflict runs again all the same", async (t) => {
  let runs = 0;
  const result = await t.db.transaction(async (tx) => {
    await own(tx, "o").add("n", 1, null);
    if (++runs === 1) await t.ordinary("o", "add", "n", 10, null);
    return own(tx, "o")
      .get("n")
      .catch(() => "caught");
  });
  expect([result, await t.ordinary("o", "get", "n")]).toEqual([11, 11]);
});

objectScript("a check waits for the vote of a commit that another object already shows", async (t) => {
  const seen = [];
  let transfer;
  await t.db.transaction(async (tx) => {
    const first = await own(tx, "o").get("n");
    if (transfer === undefined) {
      const late = t.network.hold({ to: "OWN/o", kind: "decide" });
      transfer = t.db.transaction((other) =>
        Promise.all([own(other, "o").add("n", -5, null), own(other, "p").add("n", 5, null)]),
      );
      await t.sleep(200);
      void t.sleep(200).then(() => late.release());
    }
    seen.push([first, await own(tx, "p").get("n")]);
  });
  await transfer;
  expect(seen).toEqual([[-5, 5]]);
});

for (const ending of ["returns", "throws"]) {
  objectScript(`a transaction that only ${ending} does not end on a replaced instance's word`, async (t) => {
    await t.ordinary("o", "add", "n", 1, null);
    t.own("o").replace(5000);
    await t.ordinary("o", "add", "n", 1, null);
    t.world.faults.staleRouting = 1;
    const seen = [];
    const body = async (tx) => {
      seen.push(await own(tx, "o").get("n"));
      return ending === "returns" ? seen.at(-1) : Promise.reject(seen.at(-1));
    };
    expect([await outcomeOf(t.db.transaction(body)), seen]).toEqual([2, [1, 2]]);
  });
}

objectScript(
  "an ordinary call does not reveal a commit before a slow clock can see its keys",
  async (t) => {
    const [fast, slow] = [t.workerAt("fast", 200), t.workerAt("slow", -200)];
    const commit = fast.transaction(async (tx) => tx.put("a", await own(tx, "o").add("n", 1, null)));
    await t.until(() => t.hasVoted("o"));
    expect([await t.ordinary("o", "get", "n"), await slow.get("a")]).toEqual([1, 1]);
    await commit;
  },
  WIDE,
);

objectScript(
  "an object is read only once the keys that were read before it have passed",
  async (t) => {
    const [fast, slow] = [t.workerAt("fast", 200), t.workerAt("slow", -200)];
    const put = fast.put("a", 1);
    await t.sleep(20);
    const seen = await t.workerAt("reader", 200).transaction(async (tx) => {
      const before = [await tx.get("a"), await own(tx, "o").get("n")];
      // This write follows the transaction, which follows the put. So what follows it must see the put.
      await t.ordinary("o", "add", "n", 1, null);
      return [...before, await slow.get("a")];
    });
    expect(seen).toEqual([1, null, 1]);
    await put;
  },
  WIDE,
);

objectScript("a clock that is far behind sees no commit at an object without that commit's keys", async (t) => {
  await t.db.transaction(async (tx) => tx.put("a", await own(tx, "o").add("n", 1, null)));
  t.own("o").crash();
  const read = async (tx) => [await own(tx, "o").get("n"), await tx.get("a")];
  expect(await t.workerAt("slow", -2000).transaction(read)).toEqual([1, 1]);
});

objectScript("nor does it commit at an object below the commit before", async (t) => {
  const write = (key) => async (tx) => tx.put(key, await own(tx, "o").add("n", 1, null));
  await t.db.transaction(write("a"));
  t.object(C1).machine.skewMs = -2000;
  await t.workerAt("slow", -2000).transaction(write("z"));
  const [first, second] = await t.db.getEntries(["a", "z"]);
  expect(second.version).toBeGreaterThan(first.version);
});

objectScript("nor does it order an ordinary write and a commit the other way from an earlier reader", async (t) => {
  await t.db.put("a", 1);
  const read = async (tx) => [await own(tx, "o").get("n"), await tx.get("a")];
  expect(await t.db.transaction(read)).toEqual([null, 1]);
  t.own("o").crash();
  await t.ordinary("o", "add", "n", 1, null);
  expect(await t.workerAt("slow", -2000).transaction(read)).toEqual([1, 1]);
});

objectScript("a bound's refusal is not reported if it rests on an object that has changed", async (t) => {
  await t.ordinary("o", "add", "price", 10, null);
  await t.db.put("a", 5);
  let runs = 0;
  await t.db.transaction(async (tx) => {
    tx.add("a", -(await own(tx, "o").get("price")), { min: 0 });
    if (++runs > 1) return;
    await t.ordinary("o", "add", "price", -8, null);
    const late = t.network.hold({ to: "OWN/o", kind: "prepare" });
    void t.sleep(200).then(() => late.release());
  });
  expect(await t.db.get("a")).toBe(3);
});

objectScript("a call that is repeated applies once", async (t) => {
  const lost = t.network.fail({ to: "OWN/o", kind: "call", reply: true, times: 1 });
  const late = t.network.fail({ to: "OWN/o", kind: "call", times: 1 });
  await t.db.transaction(
    async (tx) => {
      await own(tx, "o").append("list", 1);
      await own(tx, "o").append("list", 2);
      late.release();
      await t.sleep(50);
    },
    { maxAttempts: 1 },
  );
  expect([lost.caught.length, await t.ordinary("o", "get", "list")]).toEqual([1, [1, 2]]);
});

objectScript(
  "a transaction whose draft has been dropped runs again",
  async (t) => {
    const both = ["x", "y"].map((name) => t.db.transaction((tx) => own(tx, "o").add(name, 1, null)));
    await Promise.all(both);
    expect([await t.ordinary("o", "get", "x"), await t.ordinary("o", "get", "y")]).toEqual([1, 1]);
  },
  { tuning: { objectDraftBytes: 1 } },
);

objectScript("only a commit with objects needs the third protocol version", async (t) => {
  const versions = new Set();
  t.world.wiretap = { onCall: (_, to, { version }) => to.name === S1 && versions.add(version), onReply() {} };
  await t.db.transaction(async (tx) => ["a", "z"].map((key) => tx.put(key, 1)));
  expect([...versions]).toEqual([1]);
  await t.db.transaction((tx) => own(tx, "o").add("n", 1, null));
  expect([...versions]).toEqual([1, 3]);
});

for (const reader of ["an ordinary call", "a transaction"]) {
  objectScript(`a commit comes after ${reader} that read its object before the vote`, async (t) => {
    const slow = t.network.hold({ to: "OWN/o", kind: "prepare" });
    const commit = t.db.transaction(async (tx) => tx.put("a", await own(tx, "o").add("n", 1, null)));
    await t.until(() => t.rows(S1, "votes") === 1);
    // This snapshot waits for the commit's vote. It is from before the put, and the put from before the object's read.
    const snapshot = t.clientAt("reader").getMany(["a", "z"]);
    await t.sleep(20);
    await t.clientAt("writer").put("z", 1);
    const read =
      reader === "a transaction" ? t.db.transaction((tx) => own(tx, "o").get("n")) : t.ordinary("o", "get", "n");
    expect(await read).toBe(null);
    slow.release();
    await commit;
    expect(await snapshot).toEqual([undefined, undefined]);
  });
}

objectScript(
  "a client does not go back behind what another of its transactions was shown",
  async (t) => {
    const [fast, slow] = [t.workerAt("fast", 200), t.workerAt("slow", -200)];
    const put = fast.put("a", 1);
    await t.sleep(20);
    const afterObject = (tx) =>
      own(tx, "o")
        .get("n")
        .then(() => tx.get("a"));
    const both = async (tx) => [await tx.get("a"), await slow.transaction(afterObject)];
    expect(await slow.transaction(both, { locking: "pessimistic" })).toEqual([1, 1]);
    await put;
  },
  WIDE,
);

objectScript("a call that failed leaves nothing under way that could move the snapshot back", async (t) => {
  const call = t.network.call.bind(t.network);
  const overloaded = async () => ({ answers: [setback("overloaded", "by the test")] });
  const seen = await t.db.transaction(async (tx) => {
    await own(tx, "o").get("n");
    await tx.get("a");
    const slow = t.network.hold({ to: S1, kind: "recheck", reply: true, times: 1 });
    const late = t.sleep(500).then(() => slow.release());
    t.network.call = (from, to, batch) => (batch.messages[0].kind === "check" ? overloaded() : call(from, to, batch));
    await expect(own(tx, "p").get("n")).rejects.toMatchObject({ code: "overloaded" });
    t.network.call = call;
    await t.ordinary("p", "raise", "n", await t.db.add("z", 1));
    const object = await own(tx, "p").get("n");
    await late.then(() => t.sleep(5));
    return [object, await tx.get("z")];
  });
  expect(seen).toEqual([1, 1]);
});

objectScript("a restart does not bring back a version that a transaction has seen", async (t) => {
  let runs = 0;
  await t.db.transaction(async (tx) => {
    tx.put("a", await own(tx, "o").get("n"));
    if (++runs > 1) return;
    await t.ordinary("o", "add", "n", 1, null);
    t.own("o").crash();
  });
  expect(await t.db.get("a")).toBe(1);
});
