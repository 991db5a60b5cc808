/** Timestamps, scopes and dates of resends on the routes that the client does not use. */
import { beforeEach, describe, expect, it } from "vitest";
import { collect } from "../../support/collect.ts";
import { newName, ORIGIN, send, TOKEN, TRANSPORTS } from "../../support/workerd/setup.ts";

let name;
let db;
beforeEach(() => {
  name = newName();
  db = TRANSPORTS.http(name);
});

async function call(method, path, body, headers) {
  const response = await send(`${ORIGIN}/v1/db/${name}${path}`, {
    method,
    body: JSON.stringify(body),
    headers: { authorization: `Bearer ${TOKEN}`, ...headers },
  });
  return response.json();
}

it("refuses milliseconds on every route that takes a timestamp", async () => {
  const ms = Date.now();
  const expiring = { op: "put", key: "a", value: "new", expiresAt: ms };
  await db.put("a", "old");
  const answers = await Promise.all([
    call("GET", `/keys?at=${ms}`),
    call("GET", `/watch?after=${ms}`),
    call("GET", "/watch", undefined, { "last-event-id": String(ms) }),
    call("GET", "", undefined, { "tidemark-first-sent": String(ms) }),
    call("PUT", "/keys/a", 1, { "if-match": String(ms) }),
    call("DELETE", `?at=${ms}`),
    call("POST", "/read", { at: ms }),
    call("POST", "/read", { lock: "shared", keys: ["a"], transaction: { id: "t", age: ms } }),
    call("POST", "/changes", { after: ms }),
    call("POST", "/history", { key: "a", at: ms }),
    call("POST", "/holds", { id: "h", at: ms, ttlMs: 1000 }),
    call("POST", "/renew", { id: "t", age: ms }),
    call("POST", "/locks/renew", { name: "l", holder: "h", fence: ms }),
    call("POST", "/locks/release", { name: "l", holder: "h", fence: 1, writes: [expiring] }),
    call("POST", "/batch", { requests: [{ commit: { writes: [expiring] } }] }).then(
      ({ responses }) => responses[0].body,
    ),
  ]);
  for (const { error } of answers) expect(error?.message).toMatch(/looks like milliseconds/);
  expect(await db.get("a")).toBe("old");
});

it("keeps a resend that says when it first left from making a deleted database again", async () => {
  const { version } = await db.put("a", 1);
  await db.drop();
  const dated = { "tidemark-first-sent": String(version) };
  const commit = { writes: [{ op: "put", key: "a", value: 1 }] };
  const answers = [
    await call("PUT", "/keys/a", 1, dated),
    await call("POST", "/commit", commit, dated),
    (await call("POST", "/batch", { requests: [{ commit }] }, dated)).responses[0].body,
    await call("PUT", "", {}, dated),
  ];
  expect(answers.map(({ error }) => error?.code)).toEqual(Array(4).fill("not_found"));
  expect(await collect(db.databases())).not.toContain(name);
});

describe("a scoped token", () => {
  const write = (value) => [{ op: "put", key: "user/a", value }];
  const asUser = async () => {
    const { token } = await db.createToken({ access: "write", prefixes: ["user/"] });
    return (path, body) => call("POST", path, body, { authorization: `Bearer ${token}` });
  };

  it("can neither probe nor use up the root's commit ids by releasing a lock", async () => {
    const user = await asUser();
    const release = (fence) => user("/locks/release", { name: "user/l", holder: "charge", fence, writes: write(0) });
    await db.commit({ id: "1001.charge", writes: write(1) });
    expect([(await release(1001)).error.code, (await release(1002)).error.code]).toEqual([
      "check_failed",
      "check_failed",
    ]);
    await db.commit({ id: "1002.charge", writes: write(2) });
    expect(await db.get("user/a")).toBe(2);
  });

  it.each(["itself", "a gateway that kept it under the bare id"])(
    "gets the first outcome of a release that was served by %s",
    async (first) => {
      const user = await asUser();
      const { fence } = await user("/locks/acquire", { name: "user/l", holder: "h" });
      const request = { name: "user/l", holder: "h", fence, writes: write(1) };
      const { version } = await (first === "itself"
        ? user("/locks/release", request)
        : call("POST", "/locks/release", request));
      expect([version > fence, (await user("/locks/release", request)).version]).toEqual([true, version]);
    },
  );
});

it("lets no range reach the keys of named locks", async () => {
  const prefix = `${"\u{10ffff}".repeat(256)}\0`;
  await db.lock("report", async (held) => {
    expect(await collect(db.list({ prefix }))).toEqual([]);
    await db.deleteRange({ prefix });
    await expect(db.watch({ prefix }).next()).rejects.toThrow(/the range is empty/);
    held.put("a", 1);
  });
  expect(await db.get("a")).toBe(1);
});
