/** The HTTP client inside other people's runtimes: a framework's `fetch`, an old Worker, and a test runner's realm. */
import { runInNewContext } from "node:vm";
import { afterEach, describe, expect, it, vi } from "vitest";
import { connect } from "../../src/index.ts";
import { asKVNamespace } from "../../src/layers/kv/index.ts";

const ANSWER = { at: 1, version: 1, results: [], entries: [{ key: "n", value: 1, version: 1 }], ranges: [] };

function connectThrough(respond = () => Response.json(ANSWER)) {
  const requests = [];
  const fetch = async (url, init) => {
    requests.push({ url, ...init });
    return respond(init);
  };
  return { db: connect({ url: "http://tidemark.test", token: "secret", database: "db", fetch }), requests };
}

afterEach(() => vi.unstubAllGlobals());

describe("a fetch that caches", () => {
  it("is told not to store any request", async () => {
    const response = { status: 200, body: ANSWER };
    const { db, requests } = connectThrough(() => Response.json({ ...ANSWER, responses: [response, response] }));
    await Promise.all([db.get("n"), db.get("n")]);
    await db.get("n");
    await db.describe();
    expect(requests.map(({ url }) => url.split("/").at(-1))).toEqual(["batch", "read", "db"]);
    expect(new Set(requests.map(({ cache }) => cache))).toEqual(new Set(["no-store"]));
  });

  it("is not told so in a runtime that throws at the option", async () => {
    vi.stubGlobal("Request", function Request() {
      throw new Error("The 'cache' field on 'RequestInitializerDict' is not implemented.");
    });
    const { db, requests } = connectThrough();
    expect([await db.get("n"), "cache" in requests[0]]).toEqual([1, false]);
  });

  it("gets back at once the error by which it stops a page from being built ahead of time", async () => {
    const bailOut = Object.assign(new Error("Dynamic server usage"), { digest: "DYNAMIC_SERVER_USAGE" });
    const { db, requests } = connectThrough(() => Promise.reject(bailOut));
    await expect(db.get("n")).rejects.toBe(bailOut);
    await expect(db.put("n", 1)).rejects.toBe(bailOut);
    expect(requests).toHaveLength(2);
  });
});

describe("objects from another realm", () => {
  it("are taken as dates and bytes", async () => {
    const { db, requests } = connectThrough();
    await db.put("n", runInNewContext("new Uint8Array([1, 2]).buffer"), {
      expiresAt: runInNewContext("new Date(2e12)"),
    });
    expect(JSON.parse(requests[0].body).writes).toEqual([
      { op: "put", key: "n", base64: "AQI=", expiresAt: 2e15 + 999 },
    ]);
  });

  it("are taken for what they are by the KV facade", async () => {
    const { db, requests } = connectThrough();
    const kv = asKVNamespace(db);
    await kv.put("n", runInNewContext("new Uint8Array([1, 2]).buffer"));
    await expect(kv.put("n", runInNewContext("({ a: 1 })"))).rejects.toThrow(TypeError);
    expect(requests.map(({ body }) => JSON.parse(body).writes[0].base64)).toEqual(["AQI="]);
  });

  it("show that a port is closed, and so that nothing was written", async () => {
    const refused = runInNewContext(
      'new TypeError("fetch failed", { cause: Object.assign(new Error(), { code: "ECONNREFUSED" }) })',
    );
    const { db } = connectThrough(() => Promise.reject(refused));
    await expect(db.put("n", 1)).rejects.toMatchObject({
      code: "unavailable",
      message: expect.stringMatching(/ECONNREFUSED/),
    });
  });
});
