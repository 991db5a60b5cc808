/** The shipped code in simulated time, at sizes and distances that one machine does not have. */
import assert from "node:assert/strict";
import { REPLICATIONS } from "../../src/api/wire.ts";
import type { Database } from "../../src/index.ts";
import type { World } from "../../test/sim/world/world.ts";
import { collect, times } from "../../test/support/collect.ts";
import type { Lab } from "../lab.ts";
import { type Sample, summarize } from "../measure.ts";
import { measureAborts } from "./aborts.ts";
import { newPlanet, ROUND_TRIPS_MS } from "./planet.ts";

const SHARDS = [1, 2, 4, 8, 16, 32, 64, 128, 256];
const CLIENTS_PER_SHARD = 32;
const KEYS_PER_SHARD = 10_000;
const WARM_UP_MS = 300;
const MEASURED_MS = 300;

const keyOf = (shard: number, index: number): string => `${1000 + shard}/${index}`;

/** Runs each client's operation over and over, and samples those that end within the measured time. */
export async function drive(world: World, operations: (() => Promise<unknown>)[], measuredMs: number): Promise<Sample> {
  const nowMs = (): number => world.scheduler.now / 1000;
  const fromMs = nowMs() + WARM_UP_MS;
  const latenciesMs: number[] = [];
  await Promise.all(
    operations.map(async (operation) => {
      await world.sleep((WARM_UP_MS / 3) * world.random.next());
      for (let sentMs = nowMs(); sentMs < fromMs + measuredMs; sentMs = nowMs()) {
        await operation();
        if (nowMs() >= fromMs && nowMs() < fromMs + measuredMs) latenciesMs.push(nowMs() - sentMs);
      }
    }),
  );
  return summarize(latenciesMs, measuredMs);
}

function transfer(db: Database, from: string, to: string, protocol: "2pc" | "3pc" = "2pc"): Promise<unknown> {
  const writes = [from, to].map((key, index) => ({ op: "add", key, amount: index === 0 ? -1 : 1 }) as const);
  return db.commit({ protocol, writes });
}

async function throughput(shards: number): Promise<Sample> {
  const world = newPlanet();
  const { random } = world;
  const anyKey = (): string => keyOf(random.int(0, shards - 1), random.int(1, KEYS_PER_SHARD));
  const sample = await world.run(async () => {
    const admin = world.connect("admin", world.newGateway("gateway"));
    await admin.configure({ splits: times(shards - 1, (shard) => keyOf(shard + 1, 0)) });
    const gateways = times(shards, (index) => world.newGateway(`gateway${index}`));
    await Promise.all(gateways.map((site, index) => world.connect(`visitor${index}`, site).describe()));
    const clients = gateways.flatMap((site) => times(CLIENTS_PER_SHARD, () => world.connect("client", site)));
    const transfers = clients.map((db) => () => transfer(db, anyKey(), anyKey()));
    const measured = await drive(world, transfers, MEASURED_MS);
    const entries = await collect(admin.list<number>({ pageSize: 1000 }));
    assert.equal(
      entries.reduce((sum, { value }) => sum + value, 0),
      0,
    );
    return measured;
  }, Number.POSITIVE_INFINITY);
  world.close();
  return sample;
}

export async function scale({ report }: Lab): Promise<void> {
  const samples = new Map<number, Sample>();
  for (const shards of SHARDS) samples.set(shards, await throughput(shards));
  report.table(
    `Simulated: random transfers, from ${CLIENTS_PER_SHARD} clients and one gateway for each shard`,
    ["Shards", "a second", "p50 ms", "p99 ms"],
    Array.from(samples, ([shards, { perSecond, p50Ms, p99Ms }]) => [String(shards), perSecond, p50Ms, p99Ms]),
  );
  const value = (samples.get(256)?.perSecond ?? 0) / (samples.get(8)?.perSecond ?? 0);
  report.targets.push({ measure: "simulated throughput at 256 shards ÷ at 8", value, atLeast: 24 });
}

export async function distance({ report }: Lab): Promise<void> {
  const world = newPlanet();
  const operations: Record<string, (db: Database) => Promise<unknown>> = {
    get: (db) => db.get("b"),
    put: (db) => db.put("c", 1),
    "transfer, 2PC": (db) => transfer(db, "a", "z"),
    "transfer, 3PC": (db) => transfer(db, "a", "z", "3pc"),
    "read, then write": (db) => db.transaction(async (tx) => tx.put("y", (await tx.get("a")) ?? 0)),
    "the same with locks": (db) =>
      db.transaction(async (tx) => tx.put("y", (await tx.get("a")) ?? 0), { locking: "pessimistic" }),
  };
  const rows = await world.run(async () => {
    const table: (string | number)[][] = [];
    for (const [region, roundTripMs] of Object.entries(ROUND_TRIPS_MS)) {
      const db = world.connect(`${region}:client`, world.newGateway(`${region}:gateway`));
      await db.configure({ splits: ["m"] });
      const row = [region, roundTripMs];
      for (const operation of Object.values(operations))
        row.push((await drive(world, [() => operation(db)], 10_000)).p50Ms);
      table.push(row);
    }
    return table;
  });
  world.close();
  report.table(
    "Simulated: median milliseconds for one client, with the database in enam",
    ["Client", "Round trip", ...Object.keys(operations)],
    rows,
  );
}

export async function levels({ report }: Lab): Promise<void> {
  const world = newPlanet();
  const cases = [
    { consistency: "strong" },
    { consistency: "sequential" },
    { consistency: "bounded", maxStalenessMs: 5000 },
    { consistency: "session" },
    { consistency: "eventual" },
  ] as const;
  const samples = await world.run(async () => {
    const home = world.connect("writer", world.newGateway("gateway"));
    await home.configure({ splits: ["m"], region: "enam", replicas: ["oc"] });
    const far = world.connect("oc:client", Object.assign(world.newGateway("oc:gateway"), { region: "oc" as const }));
    const measured: Sample[] = [];
    for (const level of cases) {
      const session = far.session(level);
      let isOver = false;
      const write = async (): Promise<void> => {
        for (; !isOver; await world.sleep(1000)) await transfer(home, "a", "z");
      };
      const writing = write();
      measured.push(await drive(world, [() => session.getMany(["a", "z"])], 20_000));
      isOver = true;
      await writing;
    }
    return measured;
  });
  world.close();
  const shares = samples.map(({ p50Ms }) => p50Ms / (samples[0]?.p50Ms ?? 0));
  report.table(
    "Simulated: a client in oc reads two shards that are led from enam and written once a second",
    ["Level", "p50 ms", "p99 ms", "p50 ÷ strong"],
    cases.map(({ consistency }, index) => [
      consistency,
      samples[index]?.p50Ms ?? 0,
      samples[index]?.p99Ms ?? 0,
      shares[index] ?? 0,
    ]),
  );
  report.targets.push({
    measure: "simulated far read, slowest weak level ÷ strong",
    value: Math.max(...shares.slice(1)),
    atMost: 0.1,
  });
}

export async function modes({ report }: Lab): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const replication of REPLICATIONS) {
    const world = newPlanet();
    const samples = await world.run(async () => {
      const home = world.connect("writer", Object.assign(world.newGateway("gateway"), { region: "enam" as const }));
      await home.configure({ splits: ["m"], region: "enam", replicas: ["wnam", "oc"], replication });
      const far = world.connect("oc:client", Object.assign(world.newGateway("oc:gateway"), { region: "oc" as const }));
      const put = (): Promise<Sample> => drive(world, [() => home.put("a", 1)], 20_000);
      const alone = [await put(), await drive(world, [() => transfer(home, "a", "z")], 20_000)];
      return [...alone, ...(await Promise.all([drive(world, [() => far.get("a")], 20_000), put()]))];
    });
    world.close();
    rows.push([replication, ...samples.map(({ p50Ms }) => p50Ms)]);
  }
  report.table(
    "Simulated: median milliseconds by replication, led from enam with copies in wnam and oc",
    ["Mode", "put", "transfer", "strong get from oc", "put during those gets"],
    rows,
  );
}

export async function reordering({ report }: Lab): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const shards of [1, 8]) {
    for (const isInWaves of [false, true]) {
      const percent = async (isReordering: boolean) =>
        100 * (await measureAborts({ shards, isInWaves, isReordering, rounds: 100 }));
      const clients = isInWaves ? "in waves" : "each on its own";
      rows.push([`${shards}, ${clients}`, await percent(false), await percent(true)]);
    }
  }
  report.table(
    "Simulated: attempts that abort, on a skewed workload",
    ["Shards and clients", "% without reordering", "% with"],
    rows,
  );
}
