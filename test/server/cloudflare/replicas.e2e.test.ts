import { expect, it } from "vitest";
import { serve, TOKEN } from "../../support/e2e/server.ts";

it("picks the replica nearest to where Cloudflare says a request is from, unless it names a region", async () => {
  const { db, request } = await serve();
  await db.configure({ region: "me", replicas: ["oc", "weur", "wnam"] });
  await db.put("a", 1);
  const servedBy = async (headers) => {
    const body = JSON.stringify({ keys: ["a"], consistency: "eventual" });
    const response = await request("/v1/db/db/read", {
      method: "POST",
      body,
      headers: { authorization: `Bearer ${TOKEN}`, ...headers },
    });
    const { at, entries, servedBy, error } = await response.json();
    return error?.code ?? [at, entries[0].value, ...servedBy];
  };
  // Miniflare takes `request.cf` from this header.
  const lisbon = { "mf-cf-blob": JSON.stringify({ latitude: "38.7", longitude: "-9.1" }) };
  await expect.poll(() => servedBy(lisbon), { timeout: 20_000 }).toEqual([null, 1, "db/s1-0@weur"]);
  await expect
    .poll(() => servedBy({ ...lisbon, "tidemark-region": "apac-se" }), { timeout: 20_000 })
    .toEqual([null, 1, "db/s1"]);
  await expect.poll(() => servedBy({ "tidemark-region": "oc" }), { timeout: 20_000 }).toEqual([null, 1, "db/s1-0@oc"]);
  expect(await servedBy({ "tidemark-region": "mars" })).toBe("invalid_request");
});
