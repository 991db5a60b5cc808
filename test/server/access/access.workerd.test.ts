import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { app } from "../../../src/server/http/app.ts";
import { ROUTES } from "../../../src/server/http/routes.ts";
import worker from "../../../src/worker.ts";
import { collect, pause } from "../../support/collect.ts";
import { newName, ORIGIN, send, TOKEN, TRANSPORTS } from "../../support/workerd/setup.ts";

const put = (key) => ({ op: "put", key, value: 1 });
const holder = () => crypto.randomUUID();
const request = (token, method, path, body, serve = send) =>
  serve(ORIGIN + path, {
    method,
    body: body === undefined ? body : JSON.stringify(body),
    headers: token ? { authorization: `Bearer ${token}` } : {},
  });

/** For each route: the least that lets a caller in, whether it names keys, and a request about the keys under `p`. */
const TABLE = {
  "GET /healthz": ["none"],
  "GET /": ["none"],
  "GET /v1/time": ["any"],
  "GET /v1/openapi.json": ["any"],
  "GET /v1/metrics": ["root"],
  "GET /v1/db": ["root"],
  "POST /v1/db/:db/tokens": ["root", () => ({ access: "read" })],
  "GET /v1/db/:db": ["admin"],
  "PUT /v1/db/:db": ["admin", () => ({})],
  "DELETE /v1/db/:db": ["admin"],
  "GET /v1/db/:db/status": ["admin"],
  "GET /v1/db/:db/metrics": ["admin"],
  "POST /v1/db/:db/shards/split": ["admin", () => ({ key: "m" })],
  "POST /v1/db/:db/shards/merge": ["admin", () => ({ key: "m" })],
  "POST /v1/db/:db/shards/move": ["admin", () => ({ key: "", region: "oc" })],
  "POST /v1/db/:db/holds": ["admin", () => ({ id: "h", ttlMs: 1000 })],
  "GET /v1/db/:db/keys": ["read", (p) => `?prefix=${p}`],
  "GET /v1/db/:db/keys/*": ["read", (p) => `${p}k`],
  "PUT /v1/db/:db/keys/*": ["write", (p) => `${p}k`],
  "DELETE /v1/db/:db/keys/*": ["write", (p) => `${p}k`],
  "GET /v1/db/:db/watch": ["read", (p) => `?prefix=${p}`],
  "POST /v1/db/:db/changes": ["read", (p) => ({ prefix: p, after: 0, waitMs: 0 })],
  "POST /v1/db/:db/read": ["read", (p) => ({ keys: [`${p}k`], ranges: [{ prefix: p }] })],
  "POST /v1/db/:db/history": ["read", (p) => ({ key: `${p}k` })],
  "POST /v1/db/:db/batch": ["read", (p) => ({ requests: [{ read: { keys: [`${p}k`] } }] })],
  "POST /v1/db/:db/commit": ["write", (p) => ({ writes: [put(`${p}k`)], trace: true })],
  "POST /v1/db/:db/renew": ["write", (p) => ({ id: "t", age: 1, keys: [`${p}k`] })],
  "POST /v1/db/:db/release": ["write", (p) => ({ id: "t", age: 1, ranges: [{ prefix: p }] })],
  "POST /v1/db/:db/locks/acquire": ["write", (p) => ({ name: `${p}l`, holder: holder(), waitMs: 0 })],
  "POST /v1/db/:db/locks/renew": ["write", (p) => ({ name: `${p}l`, holder: holder(), fence: 1 }), 409],
  "POST /v1/db/:db/locks/release": ["write", (p) => ({ name: `${p}l`, holder: holder() })],
};

const NEEDS = ["none", "any", "read", "write", "admin", "root"];

/** Each kind of token, with the greatest need that it meets. */
async function tokensFor(name) {
  const mint = async (scope, database = name) => (await TRANSPORTS.binding(database).createToken(scope)).token;
  const [read, admin, expired] = await Promise.all(
    [{ access: "read" }, { access: "admin" }, { access: "admin", ttlMs: 1 }].map((scope) => mint(scope)),
  );
  await pause(5);
  return {
    missing: [undefined, "none"],
    wrong: [`${TOKEN}x`, "none"],
    expired: [expired, "none"],
    forged: [`${admin.slice(0, admin.lastIndexOf("."))}${read.slice(read.lastIndexOf("."))}`, "none"],
    "for another database": [await mint({ access: "admin" }, newName()), "any"],
    "for other keys": [await mint({ access: "write", prefixes: ["out/", "in/k/"] }), "any"],
    "read, some keys": [await mint({ access: "read", prefixes: ["in/"] }), "read"],
    read: [read, "read"],
    "write, some keys": [await mint({ access: "write", prefixes: ["a", "in/"] }), "write"],
    write: [await mint({ access: "write" }), "write"],
    admin: [admin, "admin"],
    root: [TOKEN, "root"],
  };
}

it("has every route in its table", () => {
  const routes = app.routes.filter(({ method }) => method !== "ALL").map(({ method, path }) => `${method} ${path}`);
  expect(routes.sort()).toEqual(Object.keys(TABLE).sort());
});

it.each(Object.keys(TABLE))(
  "%s lets in just the tokens that it should, and answers as its schema says",
  async (route) => {
    const [need, make, success = 200] = TABLE[route];
    const [method, pattern] = route.split(" ");
    const name = newName();
    const documented = ROUTES.find(
      (each) => `${each.method} ${each.path.replace("{db}", ":db").replace("{key}", "*")}` === route,
    );
    await TRANSPORTS.binding(name).put("in/k", 1);

    for (const [kind, [token, most]] of Object.entries(await tokensFor(name))) {
      const made = make?.("in/");
      const path = pattern.replace(":db", name).replace("*", "") + (typeof made === "string" ? made : "");
      const response = await request(
        token,
        method,
        path,
        typeof made !== "string" ? made : method === "PUT" ? 1 : undefined,
      );
      const body = response.headers.get("content-type").includes("json")
        ? await response.json()
        : await response.body.cancel();
      const expected = NEEDS.indexOf(most) >= NEEDS.indexOf(need) ? success : most === "none" ? 401 : 403;
      expect([kind, body?.responses?.[0].status ?? response.status]).toEqual([kind, expected]);
      expect(response.headers.get("server-timing")).toMatch(/^total;dur=\d+/);
      const [schema] = documented?.answer ?? [];
      if (expected === 200 && schema instanceof z.ZodType) expect(schema.parse(body)).toEqual(body);
    }
  },
);

describe("a token for some keys", () => {
  async function scoped(scope = {}) {
    const name = newName();
    const root = TRANSPORTS.http(name);
    await root.commit({ writes: ["in/1", "in/2", "out/1", "out/2"].map(put) });
    const { token } = await root.createToken({ access: "write", prefixes: ["in/"], ...scope });
    const post = async (path, body, as = token) => (await request(as, "POST", `/v1/db/${name}/${path}`, body)).json();
    return { name, root, token, post, db: TRANSPORTS.http(name, { token, timeoutMs: 2000 }) };
  }

  it("cannot reach others through any part of a request", async () => {
    const { post, root, db } = await scoped();
    const cursorOf = async (prefix) => (await post("read", { ranges: [{ prefix, limit: 1 }] }, TOKEN)).ranges[0].cursor;
    const transaction = { id: "t", age: 1 };
    const attempts = [
      ["commit", { checks: [{ key: "out/1", exists: true }], writes: [put("in/3")] }],
      ["commit", { checks: [{ range: { start: "in/" }, unchangedSince: 1 }], writes: [] }],
      ["commit", { writes: [put("in/3"), { op: "add", key: "out/1", amount: 1 }] }],
      ["commit", { writes: [{ op: "deleteRange", range: { prefix: "in" } }] }],
      ["commit", { writes: [{ op: "deleteRange", range: { start: "out/", end: "a" } }] }],
      ["read", { ranges: [{}] }],
      ["read", { ranges: [{ start: "in/", end: "in0\0", reverse: true }] }],
      ["read", { ranges: [{ cursor: await cursorOf("out/") }] }],
      ["read", { keys: ["in/1"], lock: "shared", transaction: { ...transaction, keys: ["out/1"] } }],
      ["changes", { key: "out/1" }],
      ["changes", {}],
      ["locks/release", { name: "in/l", holder: "h", fence: 1, writes: [put("out/3")] }],
    ];
    for (const [path, body] of attempts)
      expect((await post(path, body)).error?.code, JSON.stringify(body)).toBe("forbidden");
    const { responses } = await post("batch", {
      requests: [{ commit: { writes: [put("out/3")] } }, { read: { ranges: [{ cursor: await cursorOf("in/") }] } }],
    });
    expect(responses.map(({ status }) => status)).toEqual([403, 200]);
    expect(await collect(root.list())).toHaveLength(4);
    await db.transaction(async (tx) => tx.put("in/3", (await collect(tx.list({ prefix: "in/" }))).length), {
      locking: "pessimistic",
    });
    expect(await db.lock("in/l", (held) => held.get("in/3"))).toBe(2);
  });

  it("with read access can neither commit in a batch nor lock", async () => {
    const { post } = await scoped({ access: "read" });
    const read = { keys: ["in/1"], lock: "shared", transaction: { id: "t", age: 1 } };
    const { responses } = await post("batch", { requests: [{ commit: { writes: [] } }, { read }] });
    expect(responses.map(({ status }) => status)).toEqual([403, 403]);
  });

  it("has receipts of its own, which last into its successor", async () => {
    const { name, root, db } = await scoped();
    const next = TRANSPORTS.http(
      name,
      await root.createToken({ access: "write", prefixes: ["in/"] }).then(({ token }) => ({ token })),
    );
    expect([
      await db.add("in/n", 1, { id: "x" }),
      await next.add("in/n", 1, { id: "x" }),
      await root.add("in/n", 5, { id: "x" }),
    ]).toEqual([1, 1, 6]);
  });

  it("ends its watch when it expires", async () => {
    const { name, root, token } = await scoped({ ttlMs: 3000 });
    const stream = await request(token, "GET", `/v1/db/${name}/watch?prefix=in/`);
    await pause(3000);
    await root.put("in/late", 1);
    const text = await stream.text();
    expect([text.includes("in/late"), text.includes('"code":"unauthorized"')]).toEqual([false, true]);
  });
});

it("honours the previous root token, and what it signed, only while that is set", async () => {
  const { token } = await TRANSPORTS.binding("db").createToken({ access: "read" });
  const statusesWith = (variables) => {
    const serve = (url, init) => worker.fetch(new Request(url, init), { ...env, ...variables });
    return Promise.all(
      ["new", TOKEN, token].map(async (each) => (await request(each, "GET", "/v1/time", undefined, serve)).status),
    );
  };
  expect(await statusesWith({ TIDEMARK_TOKEN: "new", TIDEMARK_TOKEN_PREVIOUS: TOKEN })).toEqual([200, 200, 200]);
  expect(await statusesWith({ TIDEMARK_TOKEN: "new" })).toEqual([200, 401, 401]);
  expect(await statusesWith({ TIDEMARK_TOKEN: "", TIDEMARK_TOKEN_PREVIOUS: TOKEN })).toEqual([401, 401, 401]);
});

it("is closed to other origins, but for those that are listed", async () => {
  async function allowed(TIDEMARK_CORS_ORIGINS, origin, method) {
    const headers = {
      origin,
      "access-control-request-method": "POST",
      "access-control-request-headers": "authorization",
    };
    const response = await worker.fetch(new Request(`${ORIGIN}/v1/time`, { method, headers }), {
      ...env,
      TIDEMARK_CORS_ORIGINS,
    });
    return [response.status, response.headers.get("access-control-allow-origin")];
  }
  const [app, listed] = ["https://app.test", "https://other.test, https://APP.test/"];
  expect(await allowed(undefined, app, "OPTIONS")).toEqual([401, null]);
  expect(await allowed(listed, app, "OPTIONS")).toEqual([204, app]);
  expect(await allowed(listed, app, "GET")).toEqual([401, app]);
  expect(await allowed(listed, `${app}.evil.test`, "OPTIONS")).toEqual([204, null]);
  expect(await allowed("*", app, "OPTIONS")).toEqual([204, "*"]);
  expect(await allowed("app.test", app, "GET")).toEqual([500, null]);
});

it("gives Prometheus a database's counts, and says how long a commit waited", async () => {
  const name = newName();
  const written = await request(TOKEN, "PUT", `/v1/db/${name}/keys/a`, 1);
  expect(written.headers.get("server-timing")).toMatch(/^total;dur=\d+, commit-wait;dur=\d+$/);
  const lines = (await (await request(TOKEN, "GET", `/v1/db/${name}/metrics`)).text()).trimEnd().split("\n");
  expect(lines).toEqual(
    expect.arrayContaining([
      `tidemark_commits_total{database="${name}"} 1`,
      `tidemark_shard_bytes{database="${name}",shard="s1"} 26`,
    ]),
  );
  for (const line of lines) expect(line).toMatch(/^(# (HELP|TYPE) \w+ .+|\w+(\{.+\})? [\d.]+)$/);
});
