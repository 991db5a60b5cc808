import { expect, it, onTestFinished } from "vitest";
import { serve, TOKEN } from "../../support/e2e/server.ts";

/** The events of a stream, as their fields. */
async function* eventsOf(response) {
  let text = "";
  for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
    const blocks = (text + chunk).split("\n\n");
    text = blocks.pop();
    for (const block of blocks) {
      const fields = Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s, 2)));
      if (fields.data !== undefined) yield { ...fields, data: JSON.parse(fields.data) };
    }
  }
}

async function listen(request, query, headers = {}) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const response = await request(`/v1/db/db/watch${query}`, {
    headers: { authorization: `Bearer ${TOKEN}`, ...headers },
    signal: stop.signal,
  });
  expect(response.headers.get("content-type")).toBe("text/event-stream");
  const events = eventsOf(response);
  return async () => (await events.next()).value;
}

it("streams whole transactions as server-sent events, and resumes from either kind of marker", async () => {
  const { db, request } = await serve();
  await db.configure({ splits: ["k/m"] });
  const next = await listen(request, "?prefix=k/");
  const changes = [
    { key: "k/a", value: "two\n\ndata: lines" },
    { key: "k/z", value: 1 },
  ];
  const { version } = await db.commit({
    writes: [...changes, { key: "other", value: 0 }].map((change) => ({ op: "put", ...change })),
  });
  expect(await next()).toEqual({ id: String(version), data: { version, changes } });

  const deleted = await db.delete("k/a");
  const second = { id: String(deleted.version), data: { ...deleted, changes: [{ key: "k/a", deleted: true }] } };
  expect(await next()).toEqual(second);
  expect(await (await listen(request, `?key=k/a&after=${version}`))()).toMatchObject(second);
  expect(await (await listen(request, "?after=0", { "last-event-id": String(version) }))()).toMatchObject(second);

  await db.drop();
  expect(await next()).toMatchObject({ event: "error", data: { error: { code: "not_found" } } });
});

it("refuses a watch from before the history, or with a bad marker, before it starts to stream", async () => {
  const { db, request } = await serve();
  await db.configure({ retentionMs: 1000 });
  const { version } = await db.put("a", 1);
  await db.put("a", 2);
  await new Promise((resolve) => setTimeout(resolve, 4000));
  expect((await request(`/v1/db/db/watch?after=${version}`)).status).toBe(410);
  const headers = { authorization: `Bearer ${TOKEN}`, "last-event-id": "yesterday" };
  expect((await request("/v1/db/db/watch", { headers })).status).toBe(400);
});
