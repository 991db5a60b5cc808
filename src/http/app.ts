import { type Context, Hono } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { asTidemarkError, type Service } from "../gateway/service.ts";
import { quote, TidemarkError } from "../model/errors.ts";
import { LIMITS } from "../model/limits.ts";
import { parseList } from "../model/parse.ts";
import { micros } from "../model/time.ts";
import { unsynchronizedError } from "../time/reading.ts";
import { authorize } from "./auth.ts";
import { answerBatch } from "./batch-route.ts";
import { readJson } from "./body.ts";
import { type HttpEnv, targetOf } from "./context.ts";
import { deleteKey, getKey, putKey } from "./key-routes.ts";
import { parseQuery, partsOf } from "./url.ts";
import { watch } from "./watch-route.ts";

const LIST_PARAMETERS = {
  prefix: "string",
  start: "string",
  end: "string",
  limit: "integer",
  reverse: "boolean",
  cursor: "string",
  at: "integer",
} as const;

// Routes match the path still encoded, so that a key is decoded exactly once, and strictly.
export const app = new Hono<HttpEnv>({ getPath: (request) => partsOf(request.url)[0] });

app.use(async (c, next) => {
  // A stored value is never to be taken for a page, nor an old answer for a new one.
  c.header("x-content-type-options", "nosniff");
  c.header("cache-control", "no-store");
  if (c.req.path.startsWith("/v1/")) authorize(c.req.header("authorization"), c.env.rootToken);
  await next();
});

app.get("/healthz", (c) => c.json({ ok: true }));

app.get("/v1/time", async (c) => {
  const { host, memory } = c.env;
  const receivedMs = host.runtime.nowMs();
  const reading = await host.clock.read();
  if ("reason" in reading) return failure(c, unsynchronizedError(reading), { stratum: reading.stratum });
  const { earliest, latest, stratum, hostMs } = reading;
  const receivedAt = Math.floor((earliest + latest) / 2) - micros(Math.max(0, hostMs - receivedMs));
  return c.json({ earliest, latest, stratum, receivedAt, clockFaults: memory.clockFaults.count });
});

app.get("/v1/db", async (c) => {
  const query = parseQuery(c.req.url, { cursor: "string", limit: "integer" });
  return c.json(await targetOf(c, "").service.databases(query));
});
app.get("/v1/db/:db", async (c) => c.json(await serviceOf(c).describe()));
app.put("/v1/db/:db", async (c) => c.json(await serviceOf(c).configure(await readJson(c, {}))));
app.delete("/v1/db/:db", async (c) => c.json(await targetOf(c).service.drop(parseQuery(c.req.url, { at: "integer" }))));
for (const op of ["split", "merge", "move"] as const) {
  app.post(`/v1/db/:db/shards/${op}`, async (c) => c.json(await serviceOf(c)[op](await readJson(c))));
}
for (const op of ["acquire", "renew", "release"] as const) {
  app.post(`/v1/db/:db/locks/${op}`, async (c) => c.json(await serviceOf(c)[`${op}Lock`](await readJson(c))));
}
app.get("/v1/db/:db/watch", watch);
app.post("/v1/db/:db/changes", async (c) => c.json(await serviceOf(c).changes(await readJson(c))));
app.post("/v1/db/:db/read", async (c) => c.json(await serviceOf(c).read(await readJson(c))));
app.post("/v1/db/:db/commit", async (c) => c.json(await serviceOf(c).commit(await readJson(c))));
app.post("/v1/db/:db/renew", async (c) => c.json(await serviceOf(c).renew(await readJson(c))));
app.post("/v1/db/:db/release", async (c) => c.json(await serviceOf(c).release(await readJson(c))));
app.get("/v1/db/:db/status", async (c) => c.json(await serviceOf(c).status()));
app.post("/v1/db/:db/batch", (c) => answerBatch(c, serviceOf(c)));

app.get("/v1/db/:db/keys", async (c) => {
  const { database, service } = targetOf(c);
  const { at, ranges } = await service.snapshot(parseList(database, parseQuery(c.req.url, LIST_PARAMETERS)));
  return c.json({ at, ...ranges[0] });
});
app.get("/v1/db/:db/keys/*", getKey);
app.put("/v1/db/:db/keys/*", putKey);
app.delete("/v1/db/:db/keys/*", deleteKey);

app.notFound((c) => failure(c, new TidemarkError("not_found", `no route for ${c.req.method} ${quote(c.req.path)}`)));
app.onError((error, c) => failure(c, asTidemarkError(c.env.host.runtime, error)));

/** For the routes that take all they need in the body. */
function serviceOf(c: Context<HttpEnv>): Service {
  parseQuery(c.req.url);
  return targetOf(c).service;
}

function failure(c: Context<HttpEnv>, error: TidemarkError, extra: object = {}): Response {
  if (error.status === 429 || error.status === 503) c.header("retry-after", String(LIMITS.retryAfterMs / 1000));
  if (error.status === 401) c.header("www-authenticate", "Bearer");
  return c.json({ error, ...extra }, error.status as ContentfulStatusCode);
}
