/** Ten times the load that can be served, offered whether or not earlier requests have been answered. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { BatchResponse } from "../../src/api/wire.ts";
import { Bank } from "../data.ts";
import { probeHeap } from "../heap.ts";
import { Refused } from "../http.ts";
import type { Lab } from "../lab.ts";
import { measure, quantile } from "../measure.ts";
import { additions, TidemarkStore } from "../stores.ts";

const FACTOR = 10;
/** One request for each transfer would saturate the load generator long before the server. */
const BATCH = 128;
const OVERLOAD_MS = 8000;
const MOST_IN_FLIGHT = 2000;

export async function overload(lab: Lab): Promise<void> {
  const server = await lab.tidemark({}, true);
  const bank = await Bank.open(new TidemarkStore(server.url, "bank"));
  const heap = await probeHeap(server);
  const statuses = new Map<number, number>();
  const refusalsMs: number[] = [];

  async function sendBatch(): Promise<void> {
    const sentMs = performance.now();
    const transfers = Array.from({ length: BATCH }, () => bank.transfer());
    const requests = transfers.map((amounts) => ({ commit: { writes: additions(amounts) } }));
    const answered = await bank.store.send<{ responses: BatchResponse[] }>("POST", "/batch", { requests }).then(
      ({ responses }) => responses.map(({ status }) => status),
      (error: unknown) => (error instanceof Refused ? transfers.map(() => error.status) : Promise.reject(error)),
    );
    for (const [index, status] of answered.entries()) {
      statuses.set(status, (statuses.get(status) ?? 0) + 1);
      if (status === 200) bank.note(transfers[index] ?? []);
    }
    if (answered.every((status) => status === 429)) refusalsMs.push(performance.now() - sentMs);
  }
  const capacity = async (): Promise<number> =>
    BATCH * (await measure({ name: "", operation: sendBatch, inFlight: 4 }, 2 * lab.pace.seconds)).perSecond;

  await capacity();
  const before = await capacity();
  statuses.clear();
  const inFlight = new Set<Promise<void>>();
  const startMs = performance.now();
  const elapsedMs = (): number => performance.now() - startMs;
  let peakBytes = 0;
  const watching = (async () => {
    for (; elapsedMs() < OVERLOAD_MS; await sleep(1000)) peakBytes = Math.max(peakBytes, await heap.liveBytes());
  })();
  let sent = 0;
  for (; elapsedMs() < OVERLOAD_MS; await sleep(2)) {
    for (; sent * BATCH < (FACTOR * before * elapsedMs()) / 1000 && inFlight.size < MOST_IN_FLIGHT; sent++) {
      const batch: Promise<void> = sendBatch().then(() => void inFlight.delete(batch));
      inFlight.add(batch);
    }
  }
  await Promise.all([...inFlight, watching]);
  const [committed = 0, refused = 0, seconds] = [statuses.get(200), statuses.get(429), elapsedMs() / 1000];
  assert.equal(committed + refused, sent * BATCH, `some answers were neither 200 nor 429: ${[...statuses].join(" ")}`);
  assert.ok(sent * BATCH > 0.95 * FACTOR * before * (OVERLOAD_MS / 1000) && refused > 0, "the load was never offered");
  const after = await capacity();
  await bank.audit();
  heap.close();

  const heapMb = peakBytes / 2 ** 20;
  lab.report.table(
    `Transfers in batches of ${BATCH}, at ${FACTOR} times capacity for ${OVERLOAD_MS / 1000} s`,
    ["Measure", "Result"],
    [
      ["Capacity before, a second", before],
      ["Offered, a second", (1000 * sent * BATCH) / OVERLOAD_MS],
      ["Committed, a second", committed / seconds],
      ["Answered 429, a second", refused / seconds],
      ["Median time to a 429, ms", quantile(refusalsMs, 0.5)],
      ["Peak live heap, MB", heapMb],
      ["Capacity straight after, a second", after],
    ],
  );
  lab.report.targets.push({ measure: "live heap at ten times the load, MB", value: heapMb, atMost: 64 });
}
