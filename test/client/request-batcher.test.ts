import { afterEach, expect, it, vi } from "vitest";
import { connect } from "../../src/index.ts";
import { times } from "../support/collect.ts";

afterEach(() => vi.useRealTimers());

/** A client whose requests are answered by the test. `answer` sends one line of a batch's answer. */
function client(options = {}) {
  vi.useFakeTimers();
  const requests = [];
  const fetch = (url, { body, signal }) =>
    new Promise((respond) => {
      let stream;
      const write = (text) => {
        if (stream === undefined) {
          const lines = new ReadableStream({ start: (controller) => (stream = controller) });
          respond(new Response(lines, { headers: { "content-type": "application/x-ndjson" } }));
        }
        stream.enqueue(new TextEncoder().encode(text));
      };
      const answer = (index, status, body) => write(`${JSON.stringify({ index, status, body })}\n`);
      requests.push({
        route: url.split("/").at(-1),
        body: JSON.parse(body),
        signal,
        respond,
        write,
        answer,
        end: () => stream.close(),
      });
    });
  return { db: connect({ url: "http://127.0.0.1", token: "t", database: "d", fetch, ...options }), requests };
}

const settle = (ms = 0) => vi.advanceTimersByTimeAsync(ms);
const added = (sum) => ({ version: 1, results: [sum] });
const failure = (code) => ({ error: { code, message: code } });
const sizes = (requests) => requests.map(({ route, body }) => (route === "batch" ? body.requests.length : route));

it("sends a lone call at once and by itself", async () => {
  const { db, requests } = client();
  void db.add("a", 1);
  await settle();
  expect(sizes(requests)).toEqual(["commit"]);
});

it("merges calls made together, up to the limit of a batch, unless told not to", async () => {
  const [merging, plain] = [client(), client({ merge: false })];
  for (const { db } of [merging, plain]) times(300, (n) => db.add(`a${n}`, 1));
  await settle();
  expect([sizes(merging.requests), plain.requests.length]).toEqual([[256, 44], 300]);
});

it("holds calls for a moment only while several requests are in flight", async () => {
  const { db, requests } = client();
  for (let n = 0; n < 7; n++) {
    void db.add("a", 1);
    await settle(1);
  }
  expect(requests).toHaveLength(4);
  await settle(10);
  expect(sizes(requests).slice(4)).toEqual([3]);
});

it("settles each call as its own line comes, however the lines are cut", async () => {
  const { db, requests } = client();
  const results = [];
  for (const key of "abc")
    db.add(key, 1).then(
      (sum) => results.push(sum),
      ({ code }) => results.push(code),
    );
  await settle();
  requests[0].answer(2, 409, failure("out_of_bounds"));
  for (const piece of ['{"index":1,"status":200,"bo', `dy":${JSON.stringify(added(7))}}`, "\n"])
    requests[0].write(piece);
  await settle();
  expect(results).toEqual(["out_of_bounds", 7]);
});

it("resends under the same id only what a cut answer left open", async () => {
  const { db, requests } = client();
  const calls = [db.add("a", 1), db.add("b", 1)];
  await settle();
  requests[0].answer(0, 200, added(1));
  requests[0].write('{"index":1,"sta');
  requests[0].end();
  await settle(200);
  expect(requests[1].body).toEqual(requests[0].body.requests[1].commit);
  requests[1].respond(Response.json(added(2)));
  expect(await Promise.all(calls)).toEqual([1, 2]);
});

it.each([
  [
    "the batch",
    (request) =>
      request.respond(Response.json(failure("overloaded"), { status: 429, headers: { "retry-after": "1" } })),
  ],
  ["each call", (request) => times(2, (index) => request.answer(index, 429, failure("overloaded")))],
])("stays away for as long as a 429 to %s asks", async (_, refuse) => {
  const { db, requests } = client();
  times(2, () => db.add("a", 1));
  await settle();
  refuse(requests[0]);
  await settle(999);
  expect(requests).toHaveLength(1);
  await settle(200);
  expect(requests.length).toBeGreaterThan(1);
});

it("asks again by itself for a read that did not fit beside the others", async () => {
  const { db, requests } = client();
  times(2, () => db.get("a"));
  await settle();
  requests[0].answer(1, 413, failure("too_large"));
  await settle();
  expect(sizes(requests)).toEqual([2, "read"]);
});

it("gives up a batch only when every call in it is aborted", async () => {
  const { db, requests } = client();
  const controllers = times(2, () => new AbortController());
  const calls = controllers.map(({ signal }) => db.get("a", { signal }).catch(() => "aborted"));
  await settle();
  controllers[0].abort();
  expect([await calls[0], requests[0].signal.aborted]).toEqual(["aborted", false]);
  controllers[1].abort();
  expect([await calls[1], requests[0].signal.aborted]).toEqual(["aborted", true]);
});

it.each([
  ["at once if another of its transactions waits for the key", "a", 1],
  ["with the next batch if none does", "b", 0],
])("a busy client sends a commit that frees a lock %s", async (_, wanted, sentAtOnce) => {
  vi.useFakeTimers();
  const [commits, held] = [[], Promise.withResolvers()];
  let reads = 0;
  const fetch = async (url, { body }) => {
    if (url.endsWith("/time")) return Response.json({ earliest: 1, latest: 2, stratum: 1 });
    if (url.endsWith("/read") && reads++ === 0)
      return Response.json({ at: 2, entries: [{ key: "a", version: null }], ranges: [] });
    if (url.endsWith("/commit")) commits.push(JSON.parse(body));
    return new Promise(() => {});
  };
  const db = connect({ url: "http://127.0.0.1", token: "t", database: "d", fetch });
  const write = (key) => async (tx) => tx.put(key, (await tx.get(key)) ?? (await held.promise));
  for (const key of ["a", wanted, "c", "d", "e"]) {
    db.transaction(write(key), { locking: "pessimistic" }).catch(() => {});
    await settle();
  }
  held.resolve(1);
  await settle();
  expect(commits).toHaveLength(sentAtOnce);
  await settle(10);
  expect(commits).toHaveLength(1);
});
