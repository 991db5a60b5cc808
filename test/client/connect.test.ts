/** The HTTP client against whatever else may answer at its URL. */
import { expect, it } from "vitest";
import { connect } from "../../src/index.ts";

const OPTIONS = { url: "http://tidemark.test/mounted/", token: "secret", database: "db" };

function answering(...responses) {
  const requests = [];
  const fetch = async (url, init) => {
    requests.push({ url, ...init, at: Date.now() });
    const response = responses[Math.min(requests.length, responses.length) - 1];
    if (response instanceof Error) throw response;
    return response.clone();
  };
  return { db: connect({ ...OPTIONS, fetch }), requests };
}

const committed = Response.json({ version: 5, results: [7] });
const failure = (status, code, headers) => Response.json({ error: { code, message: code } }, { status, headers });

it("resends the same commit after a proxy's error or a broken connection", async () => {
  const { db, requests } = answering(
    new Response("<h1>Bad gateway</h1>", { status: 502 }),
    new Error("reset"),
    committed,
  );
  expect(await db.add("a", 7)).toBe(7);
  expect(requests.map(({ url, body }) => [url, body])).toEqual(
    Array(3).fill([
      "http://tidemark.test/mounted/v1/db/db/commit",
      expect.stringContaining(JSON.parse(requests[0].body).id),
    ]),
  );
});

it("stays away for as long as Retry-After says", async () => {
  const { db, requests } = answering(failure(429, "overloaded", { "retry-after": "1" }), committed);
  await db.add("a", 7);
  expect(requests[1].at - requests[0].at).toBeGreaterThanOrEqual(999);
});

it("does not say that nothing was written once an earlier copy may have been", async () => {
  await expect(answering(failure(401, "unauthorized")).db.add("a", 1)).rejects.toMatchObject({ code: "unauthorized" });
  const { db } = answering(new Error("reset"), failure(401, "unauthorized"));
  await expect(db.add("a", 1)).rejects.toMatchObject({ code: "outcome_unknown", id: expect.any(String) });
});

it("soon gives up on an address where nothing listens, or that is not Tidemark", async () => {
  const refused = answering(new TypeError("fetch failed", { cause: { code: "ECONNREFUSED" } }));
  await expect(refused.db.add("a", 1)).rejects.toMatchObject({
    code: "unavailable",
    message: expect.stringMatching(/ECONNREFUSED/),
  });
  expect(refused.requests).toHaveLength(5);
  await expect(answering(new Response("Not found", { status: 404 })).db.get("a")).rejects.toThrow(/not from Tidemark/);
});

it.each([
  [{ url: "localhost:8787" }, /url: "localhost:8787" is not an http/],
  [{ token: undefined }, /token: expected/],
  [{ token: "a\r\nx-injected: 1" }, /token: expected/],
  [{ database: "../time" }, /is not a name/],
  [{ timeoutMs: 600_000 }, /timeoutMs: expected an integer from 1 to 300000/],
  [{ db: "x" }, /unknown option "db"/],
])("refuses the options %j", (options, message) => {
  expect(() => connect({ ...OPTIONS, ...options })).toThrow(message);
});

it("asks again for the rest of a version when a gateway does not know how to give it", async () => {
  const part = (key, rest) => Response.json({ events: [{ version: 6, changes: [{ key, deleted: true }] }], ...rest });
  const { db } = answering(
    part("a", { through: 5, fromKey: "b" }),
    failure(400, "invalid_request"),
    part("b", { through: 6 }),
  );
  const watch = db.watch({ after: 5 });
  expect([(await watch.next()).value.changes[0].key, (await watch.next()).value.changes[0].key]).toEqual(["a", "b"]);
});
