/** Histories and versions that are far larger than one answer, or than the 32 MiB of one call between objects. */
import { expect, it } from "vitest";
import { times } from "../support/collect.ts";
import { serve, TOKEN } from "../support/e2e/server.ts";

const MiB = 1024 * 1024;

it("gives the whole history of large values, to the client and to a plain request", async () => {
  const { db, request } = await serve({ TIDEMARK_CLOCK_EPSILON_MS: "0" });
  const post = async (body) =>
    (await request("/v1/db/db/history", { method: "POST", body: JSON.stringify(body) })).json();
  const versions = [];
  for (let n = 0; n < 10; n++) {
    versions.unshift((await db.put("big", new Uint8Array(MiB).fill(n))).version);
    if (n % 3 === 1) versions.unshift((await db.delete("big")).version);
  }
  const versionsOf = (changes) => changes.map(({ version }) => version);
  expect(versionsOf(await db.history("big"))).toEqual(versions);
  expect(versionsOf(await db.history("big", { limit: 11 }))).toEqual(versions.slice(0, 11));
  expect(versionsOf((await post({ key: "big", limit: 12 })).versions)).toEqual(versions.slice(0, 12));

  const text = "\u0001".repeat(MiB);
  for (let n = 0; n < 2; n++) await db.commit({ writes: [{ op: "put", key: "text", value: text, format: "text" }] });
  expect((await db.history("text")).map(({ value }) => value === text)).toEqual([true, true]);
});

it("gives a watch 34,000 long keys that expire together, whichever way it asks", async () => {
  const { db, request } = await serve({ TIDEMARK_CLOCK_EPSILON_MS: "0" });
  const keys = times(34_000, (n) => String(n).padStart(5, "0").padEnd(1024, "k"));
  const writeAll = async (expiresAt) => {
    for (let from = 0; from < keys.length; from += 1000)
      await db.commit({
        writes: keys.slice(from, from + 1000).map((key) => ({ op: "put", key, value: 0, expiresAt })),
      });
  };
  const expiresAt = 1000 * (Date.now() + 45_000);
  await writeAll(expiresAt);
  expect(1000 * Date.now(), "the keys were not all written before they were due").toBeLessThan(expiresAt);
  const after = expiresAt - 1;
  await new Promise((resolve) => setTimeout(resolve, expiresAt / 1000 - Date.now()));
  const isEveryKey = (events) => {
    const changes = events.flatMap((event) => event.changes);
    return changes.length === keys.length && changes.every(({ key, deleted }, n) => deleted && key === keys[n]);
  };

  const parts = [];
  for await (const event of db.watch({ after })) if (parts.push(event) && !event.isPartial) break;
  expect(isEveryKey(parts)).toBe(true);
  expect(Math.max(...parts.map((event) => JSON.stringify(event).length))).toBeLessThan(2.1 * MiB);

  const whole = await (await request("/v1/db/db/changes", { method: "POST", body: JSON.stringify({ after }) })).json();
  expect([whole.events.length, whole.through, isEveryKey(whole.events)]).toEqual([1, expiresAt, true]);

  // Each connection is dropped after one event, so that every part is resumed from its id.
  const streamed = [];
  for (let id = String(after); id !== String(expiresAt); ) {
    const { body } = await request("/v1/db/db/watch", {
      headers: { authorization: `Bearer ${TOKEN}`, "last-event-id": id },
    });
    let text = "";
    for await (const chunk of body.pipeThrough(new TextDecoderStream())) {
      text += chunk;
      if (/^data: .*\n\n/m.test(text)) break;
    }
    const [, nextId, data] = /^id: (.*)\ndata: (.*)$/m.exec(text);
    streamed.push(JSON.parse(data));
    id = nextId;
  }
  expect(isEveryKey(streamed)).toBe(true);
});
