/** How long writes pause when a shard is split under them, and whether that grows with the shard. */
import { setTimeout as sleep } from "node:timers/promises";
import { Bank, below, keyOf } from "../data.ts";
import { probeHeap } from "../heap.ts";
import type { Lab } from "../lab.ts";
import { quantile } from "../measure.ts";
import { TidemarkStore } from "../stores.ts";

const ACCOUNTS = 10_000;
const WRITERS = 8;
const VALUE_BYTES = 500;
const PAGE = 1000;

interface Split {
  readonly seconds: number;
  /** The longest that the keys being moved went without a write being acknowledged. */
  readonly pauseMs: number;
  readonly slowestMs: number;
  readonly medianMs: number;
}

/** Adds to the upper half of the accounts while `change` moves it. */
async function under(bank: Bank, change: () => Promise<unknown>): Promise<Split> {
  const latenciesMs: number[] = [];
  let [lastMs, pauseMs, isOver] = [performance.now(), 0, false];
  const write = async (): Promise<void> => {
    while (!isOver) {
      const sentMs = performance.now();
      await bank.add([[keyOf(ACCOUNTS / 2 + below(ACCOUNTS / 2)), 1]]);
      const nowMs = performance.now();
      latenciesMs.push(nowMs - sentMs);
      [pauseMs, lastMs] = [Math.max(pauseMs, nowMs - lastMs), nowMs];
    }
  };
  const writers = Promise.all(Array.from({ length: WRITERS }, write));
  const startMs = performance.now();
  await change();
  const seconds = (performance.now() - startMs) / 1000;
  await sleep(1000);
  isOver = true;
  await writers;
  return { seconds, pauseMs, slowestMs: quantile(latenciesMs, 1), medianMs: quantile(latenciesMs, 0.5) };
}

async function splitOne(lab: Lab, megabytes: number): Promise<Split & { heapMb: number }> {
  const server = await lab.tidemark({}, true);
  const bank = await Bank.open(new TidemarkStore(server.url, "bank"), ACCOUNTS, 1);
  const { store } = bank;
  // Half of the ballast sorts before the accounts, and half after.
  for (let first = 0; first * VALUE_BYTES < megabytes * 1e6; first += PAGE) {
    const keys = Array.from({ length: PAGE }, (_, index) => `${(first / PAGE) % 2 ? "a" : "z"}${keyOf(first + index)}`);
    await store.load(keys, "x".repeat(VALUE_BYTES));
  }
  await under(bank, () => sleep(1000));
  const middle = keyOf(ACCOUNTS / 2);
  const split = await under(bank, () => store.db.split(middle));

  // A collection stops the isolate, so memory is watched in a transfer of its own.
  const heap = await probeHeap(server);
  let [peakBytes, isMoving] = [0, true];
  const moved = store.db.move(middle, "weur").finally(() => {
    isMoving = false;
  });
  for (; isMoving; await sleep(200)) peakBytes = Math.max(peakBytes, await heap.liveBytes());
  await moved;
  heap.close();
  await bank.audit();
  return { ...split, heapMb: peakBytes / 2 ** 20 };
}

export async function splitting(lab: Lab): Promise<void> {
  const [small, large] = [await splitOne(lab, 20), await splitOne(lab, 200)];
  lab.report.table(
    `Splitting a shard in two, with ${WRITERS} clients adding to the half that moves`,
    ["Shard", "Seconds", "Longest pause, ms", "Slowest write, ms", "Median write, ms", "Peak live heap, MB"],
    Object.entries({ "20 MB": small, "200 MB": large }).map(
      ([size, { seconds, pauseMs, slowestMs, medianMs, heapMb }]) => [
        size,
        seconds,
        pauseMs,
        slowestMs,
        medianMs,
        heapMb,
      ],
    ),
  );
  lab.report.targets.push(
    { measure: "longest write pause in splitting 200 MB, ms", value: large.pauseMs, atMost: 250 },
    { measure: "the same ÷ in splitting 20 MB", value: large.pauseMs / small.pauseMs, atMost: 1 },
  );
}
