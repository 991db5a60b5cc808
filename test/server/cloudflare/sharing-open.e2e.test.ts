/** What the requests of an isolate share through `open`, and what Durable Objects must not. */
import { readFileSync } from "node:fs";
import { expect, inject, it, onTestFinished } from "vitest";
import { startWorker } from "../../../src/tools/local/miniflare.ts";
import { times } from "../../support/collect.ts";

async function embed(flags = []) {
  const { script, options } = inject("worker");
  const worker = {
    script: readFileSync(new URL("embedding-worker.js", import.meta.url), "utf8"),
    imports: { "tidemark.js": script },
    options: {
      ...options,
      compatibilityFlags: [...options.compatibilityFlags, ...flags],
      durableObjects: { ...options.durableObjects, ROOM: { className: "Room", useSQLite: true } },
    },
  };
  const logs = [];
  const variables = { TIDEMARK_TOKEN: "token", TIDEMARK_CLOCK_EPSILON_MS: "0" };
  const { url, stop } = await startWorker(worker, { variables, onLog: (line) => logs.push(line) });
  onTestFinished(stop);
  const ask = async (path, signal) => (await fetch(`${url}/${path}`, { signal })).json();
  await ask("add/first");
  await ask("seen");

  /** Runs `body` while 16 clients each make one request after another. */
  async function amid(request, body) {
    let isOver = false;
    const load = times(16, async (n) => {
      while (!isOver) await request(n);
    });
    try {
      return await body();
    } finally {
      isOver = true;
      await Promise.all(load);
    }
  }
  return { ask, amid, logs };
}

it.each(["add", "kept"])("requests share calls and readings, and each gets its own answer (%s)", async (action) => {
  const { ask } = await embed();
  // On a busy machine, any one burst may arrive too slowly for much to be shared.
  const bursts = [];
  for (let sum = 1; sum <= 8; sum++) {
    expect(await Promise.all(times(40, (n) => ask(`${action}/k${n}`)))).toEqual(times(40, () => sum));
    bursts.push(await ask("seen"));
  }
  expect(Math.min(...bursts.map(({ calls }) => calls.length))).toBeLessThan(30);
  expect(Math.min(...bursts.map(({ readings }) => readings))).toBeLessThan(30);
});

it("nothing is shared where one request cannot wake another", async () => {
  const { ask } = await embed(["no_handle_cross_request_promise_resolution"]);
  await Promise.all(times(40, (n) => ask(`get/k${n}`)));
  const { calls, readings } = await ask("seen");
  expect(calls.length).toBe(40);
  expect(readings).toBeGreaterThanOrEqual(40);
});

it("an object's calls are its own: in its constructor, through a global, and through the HTTP API", async () => {
  const { ask, amid } = await embed();
  const visits = await amid(
    (n) => ask(`kept/k${n}`),
    () => Promise.all(times(20, (n) => ask(`visit/${n}`))),
  );
  expect(visits).toEqual(times(20, () => [1, true]));
  const { calls } = await ask("seen");
  const ofRooms = calls.filter((keys) => keys.some((key) => key.startsWith("room-")));
  expect([new Set(ofRooms.flat()).size, ofRooms.filter((keys) => keys.length > 1)]).toEqual([60, []]);
  expect(calls.some((keys) => keys.length > 1)).toBe(true);
});

it("an object's readings are its own", async () => {
  const { ask } = await embed();
  // The first round starts the objects, so that in the second they all read at once.
  await ask("readInRooms/20");
  await ask("seen");
  await ask("readInRooms/20");
  expect((await ask("seen")).readings).toBeGreaterThanOrEqual(20);
});

it("requests that are ended cost the others neither a call nor a fresh reading", async () => {
  const { ask, amid, logs } = await embed();
  const leave = (n) =>
    n % 2 === 0 ? ask(`leave/l${n}`) : ask(`add/l${n}`, AbortSignal.timeout(10 + 2 * n)).catch(() => {});
  await amid(leave, async () => {
    for (let sum = 1; sum <= 10; sum++)
      expect(await Promise.all(times(4, (n) => ask(`hasty/k${n}`)))).toEqual(times(4, () => sum));
  });
  expect(logs.filter((line) => line.includes("clock_fallback"))).toEqual([]);
});

it("a read sees the commit that another request has just ended", async () => {
  const { ask, amid } = await embed();
  await amid(
    () => ask("get/counter"),
    async () => {
      for (let round = 0; round < 25; round++) {
        const sum = await ask("add/counter");
        expect(await ask("get/counter")).toBe(sum);
      }
    },
  );
});
