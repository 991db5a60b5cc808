/** The HTTP API as `curl` sees it. */
import { listDurableObjectIds } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { beforeEach, describe, expect, it } from "vitest";
import { encodeCursor } from "../../../src/api/cursor.ts";
import worker from "../../../src/worker.ts";
import { times } from "../../support/collect.ts";
import { newName, ORIGIN, send, TOKEN } from "../../support/workerd/setup.ts";

const MiB = 1024 * 1024;
const AUTHORIZED = { authorization: `Bearer ${TOKEN}` };

let name;
beforeEach(() => {
  name = newName();
});

function request(method, path, body, headers = {}) {
  const isRaw = typeof body !== "object" || body instanceof Uint8Array || body instanceof ReadableStream;
  return send(`${ORIGIN}${path.startsWith("/v1") ? "" : `/v1/db/${name}`}${path}`, {
    method,
    body: isRaw ? body : JSON.stringify(body),
    // What `curl -d` sends.
    headers: { ...AUTHORIZED, "content-type": "application/x-www-form-urlencoded", ...headers },
  });
}

async function call(...parameters) {
  const response = await request(...parameters);
  return { status: response.status, ...(await response.json()) };
}

const putAll = (keys, value = 1) => call("POST", "/commit", { writes: keys.map((key) => ({ op: "put", key, value })) });

describe("access", () => {
  it("answers /healthz without a token", async () => {
    expect((await send(`${ORIGIN}/healthz`)).status).toBe(200);
  });

  it.each([undefined, "Bearer ", "Bearer test-toke", "Bearer test-token2", "Basic test-token", "test-token"])(
    "refuses the authorization %j, on unknown routes too",
    async (authorization) => {
      for (const path of ["/v1/time", "/v1/db/x/keys/k", "/v1/nothing"]) {
        const response = await send(ORIGIN + path, { headers: authorization ? { authorization } : {} });
        expect([response.status, (await response.json()).error.code]).toEqual([401, "unauthorized"]);
      }
    },
  );

  it.each([undefined, "", "  "])("serves nobody when the token is set to %j", async (token) => {
    for (const authorization of ["Bearer undefined", "Bearer ", `Bearer ${TOKEN}`]) {
      const asked = new Request(`${ORIGIN}/v1/time`, { headers: { authorization } });
      const response = await worker.fetch(asked, { ...env, TIDEMARK_TOKEN: token });
      expect([response.status, (await response.json()).error.message]).toEqual([
        401,
        expect.stringMatching(/TIDEMARK_TOKEN/),
      ]);
    }
  });

  it("names a variable that is set wrongly", async () => {
    const response = await worker.fetch(new Request(`${ORIGIN}/healthz`), { ...env, TIDEMARK_CLOCK_EPSILON_MS: "-1" });
    expect(response.status).toBe(500);
    expect((await response.json()).error.message).toMatch(
      /TIDEMARK_CLOCK_EPSILON_MS: expected a number from 0 to 1000/,
    );
  });
});

it("gives the time as the host's clock ± ε", async () => {
  const before = Date.now();
  const { earliest, latest, stratum, clockFaults } = await call("GET", "/v1/time");
  expect([latest - earliest, stratum, clockFaults]).toEqual([2999, 1, 0]);
  expect(earliest).toBeLessThanOrEqual(Date.now() * 1000);
  expect(latest).toBeGreaterThanOrEqual(before * 1000);
});

it("lays out a database by its splits, in key order", async () => {
  const made = await call("PUT", "", { splits: ["t", "g", "t"], region: "weur", replicas: [], replication: "async" });
  expect(made).toMatchObject({ status: 200, protocol: "2pc", retentionMs: 3_600_000, region: "weur" });
  expect(made.shards.map(({ start, end }) => [start, end])).toEqual([
    ["", "g"],
    ["g", "t"],
    ["t", null],
  ]);
  expect(await call("GET", "")).toEqual(made);
  expect(await call("PUT", "")).toEqual(made);
});

describe("one key", () => {
  it.each([
    ["application/json", '{"a":[1,null]}', "application/json", { value: { a: [1, null] } }],
    ["application/x-www-form-urlencoded", '"text"', "application/json", { value: "text" }],
    ["text/plain", '<b>\0"1"</b>', "text/plain; charset=utf-8", { value: '<b>\0"1"</b>' }],
    ["application/octet-stream", "\0\x01", "application/octet-stream", { base64: "AAE=" }],
  ])("is served as it was put as %s", async (type, body, servedAs, wire) => {
    const { version } = await call("PUT", "/keys/k", body, { "content-type": type });
    const response = await request("GET", "/keys/k");
    expect(new TextDecoder().decode(await response.arrayBuffer())).toBe(body);
    expect(Object.fromEntries(response.headers)).toMatchObject({
      "content-type": servedAs,
      etag: `"${version}"`,
      "x-content-type-options": "nosniff",
    });
    expect((await call("POST", "/read", { keys: ["k", "none"] })).entries).toEqual([
      { key: "k", version, ...wire },
      { key: "none", value: null, version: null },
    ]);
  });

  it("is decoded from the path exactly once", async () => {
    const paths = { "a/b//c/": "a/b//c/", "a%2Fb": "a/b", "a%25b_c": "a%b_c", "%2541": "%41", "x%00%0A+y": "x\0\n+y" };
    for (const [path, key] of Object.entries(paths)) {
      await call("PUT", `/keys/${path}`, JSON.stringify(key));
      expect((await call("POST", "/read", { keys: [key] })).entries[0].value).toBe(key);
    }
  });

  it("is written only if its conditions hold", async () => {
    expect(await call("GET", "/keys/k")).toMatchObject({ status: 404, error: { code: "not_found", key: "k" } });
    const refused = { status: 412, error: { code: "check_failed", key: "k", retryable: false } };
    expect(await call("PUT", "/keys/k", "1", { "if-match": "*" })).toMatchObject(refused);
    const first = await call("PUT", "/keys/k", "1", { "if-none-match": "*" });
    expect(await call("PUT", "/keys/k", "2", { "if-none-match": "*" })).toMatchObject(refused);
    const second = await call("PUT", "/keys/k", "2", { "if-match": `"${first.version}"` });
    expect(await call("DELETE", "/keys/k", undefined, { "if-match": `"${first.version}"` })).toMatchObject(refused);
    const deleted = await call("DELETE", "/keys/k", undefined, { "if-match": `W/"${second.version}"` });
    expect(deleted.version).toBeGreaterThan(second.version);
    expect((await call("GET", "/keys/k")).status).toBe(404);
  });

  it("is written once for an Idempotency-Key, with its ttlMs", async () => {
    const put = (body) => call("PUT", "/keys/k?ttlMs=60000", body, { "idempotency-key": "once" });
    const first = await put("1");
    expect(await put("1")).toEqual(first);
    expect(await put("2")).toMatchObject({ status: 422, error: { code: "id_reused" } });
    expect((await call("GET", "/keys")).entries).toEqual([
      { key: "k", value: 1, version: first.version, expiresAt: first.version + 60_000_000 },
    ]);
  });

  it("may come with a byte-order mark, in UTF-16, or in a declared charset", async () => {
    const utf16 = (order) =>
      Uint8Array.from([...'\ufeff"é"'].flatMap((c) => order([c.charCodeAt(0) & 255, c.charCodeAt(0) >> 8])));
    const bodies = [
      [new TextEncoder().encode('\ufeff"é"\r\n')],
      [utf16((pair) => pair)],
      [utf16((pair) => pair.reverse())],
      [new Uint8Array([0xe9]), { "content-type": "text/plain; charset=ISO-8859-1" }],
    ];
    for (const [index, [body, headers]] of bodies.entries()) await call("PUT", `/keys/${index}`, body, headers);
    expect((await call("GET", "/keys")).entries.map(({ value }) => value)).toEqual(["é", "é", "é", "é"]);
  });
});

describe("pages", () => {
  it("hold 100 entries by default, and the last has no cursor even when it is full", async () => {
    await call("PUT", "", { splits: ["k150", "z"] });
    await putAll(times(200, (n) => `k${100 + n}`));
    const first = await call("GET", "/keys?prefix=k");
    await putAll(["k2999"]);
    const last = await call("GET", `/keys?cursor=${first.cursor}`);
    expect([first.entries.length, last.entries.length, last.at, last.cursor]).toEqual([100, 100, first.at, undefined]);
    expect((await call("GET", `/keys?reverse=true&limit=1&at=${first.at}`)).entries[0].key).toBe("k299");
  });

  it("refuse a cursor from another range, direction or snapshot", async () => {
    await putAll(["a1", "a2"]);
    const { cursor, at } = await call("GET", "/keys?prefix=a&limit=1");
    for (const query of ["prefix=b", "prefix=a&reverse=true", `at=${at - 1}`]) {
      expect(await call("GET", `/keys?${query}&cursor=${cursor}`)).toMatchObject({ status: 400 });
    }
  });

  it("end early, so that a read or a batch stays within 8 MiB", async () => {
    for (const keys of ["abcde", "fghij"]) await putAll([...keys], "x".repeat(MiB - 2));
    const read = await (await request("POST", "/read", { keys: ["j"], ranges: [{}, { reverse: true }] })).text();
    const { entries, ranges } = JSON.parse(read);
    expect(read.length).toBeLessThanOrEqual(8 * MiB);
    expect([entries.length, ranges.map(({ cursor }) => typeof cursor)]).toEqual([1, ["string", "string"]]);

    const requests = times(10, () => ({ read: { keys: ["a"] } }));
    const batch = await (await request("POST", "/batch", { requests })).text();
    expect(batch.length).toBeLessThanOrEqual(8 * MiB);
    expect(JSON.parse(batch).responses.map(({ status }) => status)).toEqual([...times(7, () => 200), 413, 413, 413]);
  });
});

it("answers each request of a batch on its own", async () => {
  await call("PUT", "", { splits: ["m"] });
  const add = (key, min) => ({ op: "add", key, amount: 1, min });
  const requests = [
    { read: { keys: ["none"] } },
    { commit: { writes: [add("a", 1000)] } },
    { commit: { write: [] } },
    {},
    ...times(252, () => ({ commit: { writes: [add("a"), add("z")] } })),
  ];
  const { responses } = await call("POST", "/batch", { requests });
  expect(responses.map(({ status }) => status)).toEqual([200, 409, 400, 400, ...times(252, () => 200)]);
  expect(responses[1].body.error).toMatchObject({ code: "out_of_bounds", key: "a" });
  expect((await call("GET", "/keys")).entries.map(({ value }) => value)).toEqual([252, 252]);
});

describe("bad input is refused before any object is touched", () => {
  const put = (fields) => ({ writes: [{ op: "put", key: "k", ...fields }] });
  const foreignCursor = encodeCursor("other", { at: 1, reverse: false, rest: { start: "a", end: null } });
  const cases = [
    ["POST /commit", "{", 400, /not valid JSON/],
    ["POST /commit", "", 400, /not valid JSON/],
    ["POST /commit", "[]", 400, /the request: expected object/],
    ["POST /commit", new Uint8Array([0x22, 0xff, 0x22]), 400, /cannot be read as "utf-8"/],
    ["POST /commit", {}, 400, /writes: expected array/],
    ["POST /commit", { writes: [], check: [] }, 400, /unknown field "check"/],
    ["POST /commit", '{"writes":[],"__proto__":{}}', 400, /unknown field "__proto__"/],
    ["POST /commit", { writes: [], "\x1b[2J\x9b": 1 }, 400, /unknown field "\\u001b\[2J\\u009b"/],
    ["POST /commit", { writes: [{ op: "set", key: "k" }] }, 400, /writes\[0\].op: expected a write whose op/],
    ["POST /commit", put({}), 400, /either "value" or "base64"/],
    ["POST /commit", put({ value: 1, base64: "" }), 400, /either "value" or "base64"/],
    ["POST /commit", put({ base64: "*" }), 400, /not valid base64/],
    ["POST /commit", put({ value: 1, ttl: 5 }), 400, /writes\[0\]: unknown field "ttl"/],
    ["POST /commit", put({ value: 1, ttlMs: 9e15 }), 413, /ttlMs: 9000000000000000 ms is over/],
    ["POST /commit", put({ value: 1, key: "\udc00" }), 400, /writes\[0\].key: holds a lone surrogate/],
    ["POST /commit", put({ value: "x".repeat(MiB) }), 413, /1048578 bytes is over the limit of 1048576/],
    ["POST /commit", { id: "", writes: [] }, 400, /id: cannot be empty/],
    ["POST /commit", { id: "x".repeat(257), writes: [] }, 413, /id: 257 bytes/],
    ["POST /commit", { writes: [], checks: [{ key: "k", exists: false }] }, 400, /use "version": null/],
    ["POST /commit", { writes: [], checks: [{ key: "k", version: 1, exists: true }] }, 400, /checks\[0\]: expected/],
    ["POST /commit", { writes: [], checks: times(1001, () => 0) }, 413, /checks: 1001 items/],
    ["POST /commit?ttlMs=5", { writes: [] }, 400, /unknown parameter "ttlMs"/],
    ["PUT /keys/k", "9007199254740993", 400, /would be rounded to 9007199254740992/],
    ["PUT /keys/k", "[1e400]", 400, /would be rounded to Infinity/],
    ["PUT /keys/k", "[".repeat(100_000) + "]".repeat(100_000), 413, /levels of nesting is over the limit of 64/],
    ["PUT /keys/k", "hello", 400, /send text as text\/plain/],
    ["PUT /keys/k?ttlMs=soon", "1", 400, /ttlMs: expected an integer/],
    ["PUT /keys/k?ttlMs=0", "1", 400, /ttlMs: Too small/],
    ["PUT /keys/k?ttl=5", "1", 400, /unknown parameter "ttl"/],
    ["PUT /keys/k", "1", 400, /If-Match: expected one version/, { "if-match": "yesterday" }],
    ["PUT /keys/k", "1", 400, /If-None-Match: expected/, { "if-none-match": '"1"' }],
    [
      "PUT /keys/k",
      new Uint8Array(MiB + 1),
      413,
      /over the limit of 1048576/,
      { "content-type": "application/octet-stream" },
    ],
    ["PUT /keys/", "1", 400, /cannot be empty/],
    ["DELETE /keys", undefined, 400, /cannot be empty/],
    ["GET /keys/%ED%A0%80", undefined, 400, /not percent-encoded UTF-8/],
    [`GET /keys/${"k".repeat(1025)}`, undefined, 413, /1025 bytes is over the limit of 1024/],
    ["GET /keys?prefix=%FF", undefined, 400, /prefix: "%FF" is not percent-encoded/],
    ["GET /keys?limit=1001", undefined, 413, /1001 entries is over the limit of 1000/],
    ["GET /keys?limit=0", undefined, 400, /limit: Too small/],
    ["GET /keys?limit=1&limit=2", undefined, 400, /given twice/],
    ["GET /keys?reverse=maybe", undefined, 400, /expected true or false/],
    ["GET /keys?cursor=abc", undefined, 400, /not a cursor/],
    [`GET /keys?cursor=${foreignCursor}`, undefined, 400, /not a cursor that this database gave out/],
    ["GET /keys?at=9000000000000000", undefined, 400, /in the future/],
    ["POST /read", { at: 1.5 }, 400, /at: expected whole microseconds/],
    ["POST /read", { ranges: times(101, () => ({})) }, 413, /ranges: 101 items/],
    ["POST /read", { ranges: [{ end: "\ud800" }] }, 400, /ranges\[0\].end: holds a lone surrogate/],
    ["POST /batch", { requests: times(257, () => ({})) }, 413, /requests: 257 items is over the limit of 256/],
    ["PUT ", { splits: [""] }, 400, /splits\[0\]: a key cannot be empty/],
    ["PUT ", { retentionMs: 31 * 86_400_000 }, 413, /retentionMs: 2678400000 ms is over/],
    ["PUT ", { region: "mars" }, 400, /region: expected one of/],
    ["GET /v1/db/Bank", undefined, 400, /database: "Bank" is not a name/],
    ["GET /commit", undefined, 404, /no route for GET/],
  ];

  it.each(cases.map((row) => [row[0].slice(0, 40), row[3], row]))("%s: %s", async (_, message, row) => {
    const [route, body, status, , headers] = row;
    const before = await listDurableObjectIds(env.TIDEMARK_DIRECTORY);
    const answer = await call(...route.split(" "), body, headers);
    expect(answer).toMatchObject({ status, error: { message: expect.stringMatching(message), retryable: false } });
    expect(await listDurableObjectIds(env.TIDEMARK_DIRECTORY)).toHaveLength(before.length);
  });

  it("stops reading a body once it is too large", async () => {
    let sent = 0;
    const body = new ReadableStream({
      pull(controller) {
        controller.enqueue(new Uint8Array(MiB));
        if (++sent === 64) controller.close();
      },
    });
    const asked = new Request(`${ORIGIN}/v1/db/${name}/commit`, { method: "POST", headers: AUTHORIZED, body });
    expect((await worker.fetch(asked, env)).status).toBe(413);
    expect(sent).toBeLessThan(12);
  });
});
