/** One suite, run against Miniflare's KV binding and against the facade. */
import { env } from "cloudflare:workers";
import { createStorage } from "unstorage";
import kvDriver from "unstorage/drivers/cloudflare-kv-binding";
import { beforeEach, describe, expect, it } from "vitest";
import { asKVNamespace } from "../../../src/layers/kv/index.ts";
import { times } from "../../support/collect.ts";
import { newName, TRANSPORTS } from "../../support/workerd/setup.ts";

const NAMESPACES = {
  "Workers KV": async () => {
    for (const { name } of (await env.KV.list()).keys) await env.KV.delete(name);
    return env.KV;
  },
  "the facade, by binding": async () => asKVNamespace(TRANSPORTS.binding(newName())),
  "the facade, over HTTP": async () => asKVNamespace(TRANSPORTS.http(newName())),
};

const seconds = () => Math.floor(Date.now() / 1000);
const bytesOf = async (body) => [...new Uint8Array(await new Response(body).arrayBuffer())];

/** The kind of an error, and its status if it has one. */
async function failureOf(call) {
  try {
    return ["no failure", await call()];
  } catch (error) {
    return /^KV \w+ failed: \d+/.exec(error.message)?.[0] ?? error.name;
  }
}

describe.each(Object.keys(NAMESPACES))("%s", (which) => {
  let kv;
  beforeEach(async () => {
    kv = await NAMESPACES[which]();
  });

  it("stores strings, buffers, views and streams, and reads each as any type", async () => {
    const bytes = new TextEncoder().encode('x["é"]x');
    const values = {
      string: '["é"]',
      buffer: bytes.slice(1, -1).buffer,
      view: new DataView(bytes.buffer, 1, 6),
      stream: new Response('["é"]').body,
    };
    for (const [key, value] of Object.entries(values)) {
      expect(await kv.put(key, value)).toBeUndefined();
      expect([await kv.get(key), await kv.get(key, "json"), await kv.get(key, { type: "text", cacheTtl: 60 })]).toEqual(
        ['["é"]', ["é"], '["é"]'],
      );
      for (const type of ["arrayBuffer", "stream"])
        expect(await bytesOf(await kv.get(key, type))).toEqual([...bytes.slice(1, -1)]);
    }
    await kv.put("empty", "");
    await kv.put("binary", new Uint8Array([255, 0]));
    await kv.put(7, 8);
    expect([await kv.get("empty"), await kv.get("binary"), await kv.get("7"), await kv.get("none", "odd")]).toEqual([
      "",
      "\ufffd\0",
      "8",
      null,
    ]);
    expect([await kv.delete("7"), await kv.delete("none"), await kv.get("7")]).toEqual([undefined, undefined, null]);
  });

  it("keeps a leading byte-order mark in text, however it was put", async () => {
    await kv.put("string", "\ufeffa");
    await kv.put("bytes", new TextEncoder().encode("\ufeffa"));
    expect([await kv.get("string"), await kv.get("bytes")]).toEqual(["\ufeffa", "\ufeffa"]);
  });

  it("takes times only as far as 32 bits go, which stops one in milliseconds", async () => {
    for (const options of [{ expirationTtl: 2 ** 31 }, { expiration: 2 ** 31 }, { expiration: Date.now() + 3_600_000 }])
      expect(await failureOf(() => kv.put("a", "1", options))).toBe("TypeError");
    await kv.put("a", "1", { expiration: 2 ** 31 - 1 });
    expect((await kv.list()).keys).toEqual([{ name: "a", expiration: 2 ** 31 - 1 }]);
  });

  it("keeps metadata until the next put", async () => {
    await kv.put("a", "1", { metadata: { when: new Date(0), gone: undefined } });
    const metadata = { when: "1970-01-01T00:00:00.000Z" };
    expect(await kv.getWithMetadata("a", "json")).toEqual({ value: 1, metadata, cacheStatus: null });
    expect(await kv.getWithMetadata(["a", "b"])).toEqual(
      new Map([
        ["a", { value: "1", metadata }],
        ["b", null],
      ]),
    );
    expect(await kv.get(["a", "b"], { type: "json" })).toEqual(
      new Map([
        ["a", 1],
        ["b", null],
      ]),
    );
    await kv.put("a", "2");
    expect(await kv.getWithMetadata("a")).toEqual({ value: "2", metadata: null, cacheStatus: null });
    expect(await kv.getWithMetadata("b")).toEqual({ value: null, metadata: null, cacheStatus: null });
  });

  it("lists in pages, in the order of UTF-8, with expirations and metadata", async () => {
    const expiration = seconds() + 600;
    await kv.put("p/\u{10000}", "", { expiration });
    await kv.put("p/\ue000", "", { metadata: [1] });
    await kv.put("p/a", "", { expiration, expirationTtl: 3000 });
    await kv.put("q", "");
    const first = await kv.list({ prefix: "p/", limit: 2 });
    expect(first).toEqual({
      keys: [
        { name: "p/a", expiration: expect.closeTo(seconds() + 3000, -2) },
        { name: "p/\ue000", metadata: [1] },
      ],
      list_complete: false,
      cursor: expect.any(String),
      cacheStatus: null,
    });
    expect(await kv.list({ prefix: "p/", cursor: first.cursor })).toEqual({
      keys: [{ name: "p/\u{10000}", expiration }],
      list_complete: true,
      cacheStatus: null,
    });
    for (const limit of [0, -1, 4])
      expect(await kv.list({ limit, prefix: null, cursor: null })).toMatchObject({
        keys: { length: 4 },
        list_complete: true,
      });
  });

  it("refuses the same things in the same way", async () => {
    await kv.put("text", "not JSON");
    const long = "é".repeat(257);
    const refusals = [
      [() => kv.get(""), "TypeError"],
      [() => kv.put(".", ""), "TypeError"],
      [() => kv.delete(".."), "TypeError"],
      [() => kv.put("a", {}), "TypeError"],
      [() => kv.get("text", "odd"), "TypeError"],
      [() => kv.get("text", "json"), "SyntaxError"],
      [() => kv.get(long), "KV GET failed: 414"],
      [() => kv.put(long, ""), "KV PUT failed: 414"],
      [() => kv.delete(long), "KV DELETE failed: 414"],
      [() => kv.list({ prefix: long }), "KV GET failed: 414"],
      [() => kv.list({ limit: 1001 }), "KV GET failed: 400"],
      [() => kv.get("a", { cacheTtl: 29 }), "KV GET failed: 400"],
      [() => kv.put("a", "", { expirationTtl: 59 }), "KV PUT failed: 400"],
      [() => kv.put("a", "", { expiration: seconds() + 30 }), "KV PUT failed: 400"],
      [() => kv.put("a", "", { metadata: "x".repeat(1023) }), "KV PUT failed: 413"],
      [() => kv.get([]), "KV GET_BULK failed: 400"],
      [() => kv.get(times(101, (n) => `k${n}`)), "KV GET_BULK failed: 400"],
      [() => kv.get(["text"], "json"), "KV GET_BULK failed: 400"],
      [() => kv.get(["text"], "stream"), "KV GET_BULK failed: 400"],
    ];
    const failures = [];
    for (const [call] of refusals) failures.push(await failureOf(call));
    expect(failures).toEqual(refusals.map(([, failure]) => failure));
  });

  it("differs in the size of a value", async () => {
    await kv.put("a", '"'.repeat(2 ** 20));
    const larger = await failureOf(() => kv.put("a", new Uint8Array(2 ** 20 + 1)));
    expect(larger).toEqual(which === "Workers KV" ? ["no failure", undefined] : "KV PUT failed: 413");
  });

  it("runs unstorage's driver", async () => {
    const storage = createStorage({ driver: kvDriver({ binding: kv, base: "app" }) });
    await storage.setItem("user:1", { name: "Ada" }, { ttl: 120 });
    await storage.setItemRaw("logo", new Uint8Array([0, 255]));
    expect([
      await storage.getItem("user:1"),
      [...(await storage.getItemRaw("logo"))],
      await storage.hasItem("none"),
    ]).toEqual([{ name: "Ada" }, [0, 255], false]);
    expect(await storage.getKeys()).toEqual(["logo", "user:1"]);
    await storage.removeItem("logo");
    expect(await storage.getKeys()).toEqual(["user:1"]);
    await storage.clear();
    expect(await storage.getKeys()).toEqual([]);
  });
});
