import { env } from "cloudflare:workers";
import { expect, it } from "vitest";
import { check } from "../../../src/tools/check/index.ts";
import { ListAppend } from "../../../src/tools/verify/list-append.ts";
import { open } from "../../../src/worker.ts";
import { times } from "../../support/collect.ts";
import { lose, withFaults } from "../../support/workerd/faults.ts";
import { eventually, newName, stubOf } from "../../support/workerd/setup.ts";

it.each(["quorum", "chain"])(
  "with %s, leaders that are cut off amid transfers are replaced, and the history is strictly serializable",
  async (replication) => {
    const name = newName();
    const db = open(withFaults(env), name);
    await db.configure({ splits: ["m"], region: "enam", replicas: ["oc", "sam"], replication });
    const lists = new ListAppend(["a", "z"], Math.random);
    const { counts, events } = lists.recorder;
    let [transfers, isOver] = [0, false];
    const transfer = () =>
      db.commit({
        writes: [
          { op: "add", key: "balance", amount: -1 },
          { op: "add", key: "savings", amount: 1 },
        ],
      });
    const clients = times(5, async (client) => {
      while (!isOver) await (client < 2 ? transfer().then(() => transfers++) : lists.step(db, client));
    });
    const progress = (from = [counts.ok, transfers]) =>
      eventually(() => expect(Math.min(counts.ok - from[0], transfers - from[1])).toBeGreaterThan(5));

    await progress();
    const leaders = [`${name}/s1`, `${name}/c1-1`];
    lose({ to: leaders });
    await Promise.all(leaders.map((leader) => stubOf(leader).cutOff()));
    await progress();
    isOver = true;
    await Promise.all(clients);

    await lists.readAll(db, 5);
    expect(await db.getMany(["balance", "savings"])).toEqual([-transfers, transfers]);
    expect(check(events, { model: "list-append", consistency: "strict-serializable" }).verdict).toBe("valid");
    const replaced = (await db.status()).groups.filter((group) => leaders.includes(group.name));
    expect(replaced.map(({ leader, term }) => leader !== "home" && term > 1)).toEqual([true, true]);
  },
);
