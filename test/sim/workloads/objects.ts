/** Workloads that mix a user's own objects, keys and ordinary calls. */
import assert from "node:assert/strict";
import type { Database } from "../../../src/client/database.ts";
import type { Transaction } from "../../../src/client/transaction.ts";
import { Recorder, type Step } from "../../../src/tools/verify/recorder.ts";
import { collect, times } from "../../support/collect.ts";
import { callOrdinarily, stubIn } from "../world/own-object.ts";
import { Process } from "../world/process.ts";
import type { World } from "../world/world.ts";
import { names, type Workload } from "./workload.ts";

const CREDIT_LIMIT = -20;

function ordinaryCaller(world: World) {
  const caller = new Process(world, world.newMachine(`caller${world.newId()}`));
  return <T>(object: string, method: string, args: unknown[], mayPause = true): Promise<T> => {
    const pauseMs = mayPause && world.random.chance(0.3) ? world.random.scale(1, 300) : 0;
    return callOrdinarily<T>(world, caller, object, { method, args }, pauseMs);
  };
}

/** List-append, where some lists are keys and some are in objects. An ordinary call is a transaction of one step. */
export function objectLists(world: World): Workload {
  const { random } = world;
  const keys = names("shared", random.int(1, 3));
  const objects = names("lists", random.int(1, 3));
  const recorder = new Recorder();
  const ordinary = ordinaryCaller(world);
  let element = 0;

  async function take(tx: Transaction, [action, name, value]: Step): Promise<Step> {
    if (action === "append" && objects.includes(name)) await stubIn(tx, name).append("list", value);
    else if (action === "append") tx.put(name, [...((await tx.get<number[]>(name)) ?? []), value]);
    else return ["r", name, (await (objects.includes(name) ? stubIn(tx, name).get("list") : tx.get(name))) ?? []];
    return [action, name, value];
  }

  function transact(db: Database, client: number, among: readonly string[]) {
    const appendChance = random.chance(0.35) ? 0 : 0.6;
    const isAtOnce = random.chance(0.3);
    const chosen = isAtOnce
      ? random.sample(among, random.int(1, 4))
      : times(random.int(1, 4), () => random.pick(among));
    const plan = chosen.map(
      (name): Step => (random.chance(appendChance) ? ["append", name, ++element] : ["r", name, null]),
    );
    const throws = appendChance === 0 && random.chance(0.3);
    return recorder.record(client, async (steps) => {
      const body = async (tx: Transaction) => {
        const taken: Step[] = isAtOnce ? await Promise.all(plan.map((step) => take(tx, step))) : [];
        for (const step of plan.slice(taken.length)) taken.push(await take(tx, step));
        steps.splice(0, steps.length, ...taken);
        if (throws) throw plan;
      };
      steps.push(...plan);
      await db.transaction(body, { maxAttempts: 5 }).catch((error) => error === plan || Promise.reject(error));
    });
  }

  const readOrdinarily = (client: number, name: string, mayPause = true) =>
    recorder.record(client, async (steps) =>
      steps.push(["r", name, (await ordinary(name, "get", ["list"], mayPause)) ?? []]),
    );

  return {
    splits: keys,
    history: { model: "list-append", events: recorder.events },
    async step(db, client) {
      const name = random.pick(objects);
      if (random.chance(0.65)) return transact(db, client, [...keys, ...objects]);
      if (random.chance(0.2)) return transact(db, client, keys);
      if (random.chance(0.5)) {
        await readOrdinarily(client, name);
        // Whatever commit that has shown, its keys must show too.
        return recorder.record(client, async (steps) => {
          const lists = await db.getMany(keys);
          steps.push(...keys.map((key, index): Step => ["r", key, lists[index] ?? []]));
        });
      }
      return recorder.record(client, (steps) => {
        steps.push(["append", name, ++element]);
        return ordinary(name, "append", ["list", element]);
      });
    },
    async finish(db, client) {
      for (const name of objects) assert.equal(await readOrdinarily(client, name, false), undefined);
      for (const key of keys) {
        const read = async (steps: Step[]) => steps.push(["r", key, (await db.get(key)) ?? []]);
        assert.equal(await recorder.record(client, read), undefined);
      }
    },
  };
}

/**
 * Transfers among objects and keys, and a mark that is raised first in a key and then, by an ordinary call, in an object.
 * The checker judges only the runs that end a transaction. Here every run of a callback is judged.
 */
export function objectBank(world: World, areClocksTrue: boolean): Workload {
  const { random } = world;
  const keys = names("purse", random.int(1, 2));
  const objects = names("vault", random.int(2, 4));
  const [marked = ""] = objects;
  const ordinary = ordinaryCaller(world);

  /** An instance that has been replaced can show a callback anything. That run must never be the one that ends it. */
  function demand(holds: boolean, message: string) {
    if (!holds && !objects.some((name) => world.objects.get(`OWN/${name}`)?.hasAnsweredReplaced))
      world.fail(new Error(message));
    assert.ok(holds, message);
  }

  async function audit(tx: Transaction) {
    const inKeys = async () =>
      (await collect(tx.list<number>({ prefix: "purse/", pageSize: 1 }))).map(({ value }) => value);
    const reads = [
      inKeys,
      ...objects.map((name) => async () => [(await stubIn(tx, name).get<number>("balance")) ?? 0]),
    ];
    const shuffled = random.sample(reads, reads.length);
    const balances = random.chance(0.3) ? await Promise.all(shuffled.map((read) => read())) : [];
    for (const read of shuffled.slice(balances.length)) balances.push(await read());
    demand(balances.flat().reduce((sum, balance) => sum + balance, 0) === 0, `a callback saw the balances ${balances}`);
  }

  async function compareMarks(tx: Transaction) {
    const inKey = (await tx.get<number>("mark")) ?? 0;
    await world.sleep(random.scale(1, 500));
    const inObject = (await stubIn(tx, marked).get<number>("mark")) ?? 0;
    demand(
      !areClocksTrue || inObject <= inKey,
      `a callback saw the mark ${inObject} in an object, and ${inKey} in its key`,
    );
  }

  async function transfer(tx: Transaction, [from = "", to = ""]: string[], amount: number) {
    const post = async (name: string, change: number) =>
      keys.includes(name)
        ? tx.add(name, change, { min: CREDIT_LIMIT })
        : stubIn(tx, name).add("balance", change, CREDIT_LIMIT);
    // A refusal by an object undoes only that call.
    const isRefused = await post(from, -amount).then(
      () => false,
      (error) => "refused" in error || Promise.reject(error),
    );
    if (!isRefused) await post(to, amount);
  }

  return {
    splits: keys,
    async step(db) {
      if (random.chance(0.2)) return ordinary(marked, "raise", ["mark", await db.add("mark", 1)]);
      if (random.chance(0.45)) return db.transaction(random.pick([audit, audit, compareMarks]), { maxAttempts: 5 });
      const [pair, amount] = [random.sample([...keys, ...objects], 2), random.int(1, 15)];
      return db.transaction((tx) => transfer(tx, pair, amount), { maxAttempts: 5 });
    },
    async finish() {
      for (const name of objects) await ordinary(name, "get", ["balance"], false);
      // However busy the objects are, leases see an audit through, and no ordinary call fails for it.
      let isOver = false;
      const writers = objects.map(async (name) => {
        while (!isOver) await ordinary(name, "add", ["noise", 1, null], false);
      });
      await world
        .open("auditor")
        .db.transaction(audit, { maxAttempts: 8 })
        .finally(() => (isOver = true));
      await Promise.all(writers);
    },
  };
}
