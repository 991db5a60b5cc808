/** Stripped-down servers, each of which does a part of what Tidemark must. They show what no tuning of the rest can beat. */
import { exports, WorkerEntrypoint } from "cloudflare:workers";
import baselines from "./baselines.js";
import { ask, shardOf, tell } from "./probe-object.js";
import { SharedCalls } from "./shared-calls.js";

export { Plain } from "./baselines.js";
export { Probe } from "./probe-object.js";

const DEADLINE_MS = 30_000;

export class Timestamps extends WorkerEntrypoint {
  read() {
    return Date.now();
  }
}

let clock;

function readClock(env) {
  clock ??= new SharedCalls(() => exports.Timestamps.read(), Number(env.BATCH_WAIT_MS));
  return clock.call();
}

/** Commit-wait counts from a commit's timestamp, and so runs beside its work. */
async function withWait(env, work) {
  const [result] = await Promise.all([work, scheduler.wait(2 * Number(env.EPSILON_MS))]);
  return result;
}

const write = (env, table, kind, key, value) => tell(env, shardOf(env, table, key), { kind, key, value });
const transfer = (env, table, amounts) => tell(env, `${table}/coordinator`, { kind: "transfer", table, amounts });

/** The one timed operation of each probe. */
const PROBES = {
  read: async (env, table, key) => [[{ value: await ask(env, shardOf(env, table, key), key) }]],
  "read-clock": (env, ...rest) => readClock(env).then(() => PROBES.read(env, ...rest)),
  "one-row": (env, table, key, value) => withWait(env, write(env, table, "overwrite", key, value)),
  versions: (env, table, key, value) => withWait(env, write(env, table, "put", key, value)),
  "versions-no-wait": (env, table, key, value) => write(env, table, "put", key, value),
  "versions-clock": (env, ...rest) => readClock(env).then(() => PROBES.versions(env, ...rest)),
  "two-phase": (env, table, amounts) => withWait(env, transfer(env, table, amounts)),
};

async function load(env, table, keys, value) {
  const shards = Map.groupBy(keys, (key) => shardOf(env, table, key));
  for (const [name, some] of shards) await env.PROBE.getByName(name).load(some, value);
}

/** A page is shorter than a shard, so it spans two at most. */
async function scan(env, table, start, limit) {
  await env.PROBE.getByName(`${table}/coordinator`).settle();
  const end = `key${Number(start.slice(3)) + Number(limit)}`;
  const shards = new Set([start, end].map((key) => shardOf(env, table, key)));
  const pages = await Promise.all([...shards].map((name) => env.PROBE.getByName(name).scan(start, limit)));
  return [pages.flat().slice(0, Number(limit))];
}

/** Answers Tidemark's own client. The database named `nothing` acknowledges each commit at once, and stores none. */
async function answerClient(env, table, body) {
  const commits = body.requests?.map(({ commit }) => commit) ?? [body];
  if (table !== "nothing") {
    const amountsOf = ({ writes }) => writes.map(({ key, amount }) => [key, amount]);
    await withWait(env, transfer(env, table, commits.flatMap(amountsOf)));
  }
  const results = commits.map(({ writes }) => ({ version: 1000 * Date.now(), results: writes.map(() => null) }));
  return body.requests ? { responses: results.map((result) => ({ status: 200, body: result })) } : results[0];
}

async function answer(request, env, url) {
  const [, probe, table, operation] = url.pathname.replace("/v1/db/", "/client/").split("/");
  const parameters = request.method === "GET" ? [...url.searchParams.values()] : await request.json();
  if (probe === "client") return answerClient(env, table, parameters);
  return ({ load, scan }[operation] ?? PROBES[probe])(env, table, ...parameters);
}

export default {
  async fetch(request, env) {
    if (request.url.includes("/plain/")) {
      const response = baselines.fetch(request, env);
      return request.url.endsWith("?wait") ? withWait(env, response) : response;
    }
    // The platform ends a request that has no timer or call of its own, as one does while it waits for a shared call.
    const timer = setTimeout(() => {}, DEADLINE_MS);
    try {
      return Response.json((await answer(request, env, new URL(request.url))) ?? null);
    } finally {
      clearTimeout(timer);
    }
  },
};
