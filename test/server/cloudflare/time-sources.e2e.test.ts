import { once } from "node:events";
import { createServer } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { serve, TOKEN } from "../../support/e2e/server.ts";

const HOUR_MS = 3_600_000;

/** A `/v1/time` endpoint on loopback whose clock is off by `wrongMs`. */
async function source(wrongMs) {
  const authorizations = [];
  const server = createServer((request, response) => {
    authorizations.push(request.headers.authorization);
    const now = (Date.now() + wrongMs) * 1000;
    response.end(JSON.stringify({ earliest: now - 2000, latest: now + 3000, stratum: 1 }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, authorizations };
}

async function expectTime({ request, db }, offsetMs) {
  const now = () => (Date.now() + offsetMs) * 1000;
  const before = now();
  const { earliest, latest, stratum } = await (await request("/v1/time")).json();
  expect(stratum).toBe(2);
  expect(earliest).toBeLessThanOrEqual(now() + 1000);
  expect(latest).toBeGreaterThanOrEqual(before);
  expect(latest - earliest).toBeLessThan(2_000_000);

  await db.configure({ splits: ["m"] });
  const { version } = await db.commit({ writes: ["a", "z"].map((key) => ({ op: "add", key, amount: 1 })) });
  expect(version).toBeGreaterThan(before);
  expect(version).toBeLessThan(now() + 1000);
}

it("outvotes a lying source, with another deployment among the honest ones", async () => {
  const [peer, honest, liar] = await Promise.all([serve(), source(0), source(HOUR_MS)]);
  const urls = [liar.url, `${honest.url}/v1/time`, peer.url.replace("//", `//${TOKEN}@`)];
  await expectTime(await serve({ TIDEMARK_TIME_SOURCES: urls.join(", ") }), 0);
  expect(liar.authorizations).toEqual([undefined]);
});

it("follows the majority rather than its own host", async () => {
  const sources = await Promise.all([source(HOUR_MS), source(HOUR_MS), source(0)]);
  await expectTime(await serve({ TIDEMARK_TIME_SOURCES: sources.map(({ url }) => url).join() }), HOUR_MS);
});

it("refuses to stamp at stratum 16", async () => {
  const sources = await Promise.all([source(0), source(HOUR_MS), source(-HOUR_MS)]);
  const { request } = await serve({ TIDEMARK_TIME_SOURCES: sources.map(({ url }) => url).join() });
  const error = { code: "clock_unsynchronized", retryable: true, message: expect.stringMatching(/no 2 of the 3/) };
  expect(await (await request("/v1/time")).json()).toEqual({ stratum: 16, error });
  for (const init of [{}, { method: "PUT", body: "1" }]) {
    const response = await request("/v1/db/db/keys/k", init);
    expect([response.status, response.headers.get("retry-after"), await response.json()]).toEqual([
      503,
      "1",
      { error },
    ]);
  }
});
