/** The part of a run in which clients commit and read while others delete their database, and make it again. */
import assert from "node:assert/strict";
import { type DatabaseOptions, PROTOCOLS } from "../../src/api/wire.ts";
import type { Database } from "../../src/client/database.ts";
import type { Transport } from "../../src/client/transport.ts";
import { collect, times } from "../support/collect.ts";
import { REPLICA_REGIONS } from "./background.ts";
import { Copies, type Copy } from "./judges/copies.ts";
import type { Testimony } from "./judges/deletion.ts";
import { Lineage } from "./judges/lineage.ts";
import { FAULTS_MS, Nemesis, RECOVERY_MS } from "./nemesis.ts";
import { anyReplication, HOME, MEMBER_REGIONS } from "./regions.ts";
import { tolerate } from "./tolerate.ts";
import type { GatewaySite, World } from "./world/world.ts";

const PREFIXES = ["user/a/", "user/m/", "user/z/"];
/** Matches any key or boundary of this workload. */
export const KEY_PATTERN = /user\/[amz]\//;

/** Ends with the database deleted, and gives all that was seen on the way. */
export async function driveDeletions(world: World, areClocksTrue: boolean, isGrouped: boolean): Promise<Testimony> {
  const { random } = world;
  const gateways = times(random.int(1, 3), (index) => world.newGateway(`gateway${index}`));
  const clients = new Clients(world, gateways, isGrouped);
  const regions = isGrouped ? [HOME, HOME, ...MEMBER_REGIONS] : [];
  const nemesis = new Nemesis(world, { gateways, callers: [], regions }, areClocksTrue);
  const heal = (): void => {
    nemesis.heal();
    clients.mishapRate = 0;
  };
  nemesis.start();
  world.scheduler.after(FAULTS_MS, heal);

  if (random.chance(0.7)) await tolerate(clients.configure(clients.connect("founder"), true));
  const thinkMs = random.scale(100, 5000);
  const repeat = async (name: string, steps: number, step: (db: Database) => Promise<unknown>): Promise<void> => {
    const db = clients.connect(name, Math.ceil(random.scale(2000, 30_000)));
    for (let count = 0; count < steps; count++) {
      await world.sleep(thinkMs * random.next());
      await tolerate(step(db));
    }
  };
  await Promise.all([
    ...times(random.int(1, 3), (index) => repeat(`writer${index}`, random.int(2, 4), (db) => clients.commit(db))),
    ...times(random.int(1, 2), (index) =>
      repeat(`dropper${index}`, random.int(1, 2), async (db) => {
        await clients.drop(db);
        if (random.chance(0.4)) await clients.configure(db, true);
        else if (random.chance(0.5)) await clients.list(db);
      }),
    ),
    repeat("reader", random.int(0, 3), (db) => clients.list(db)),
    repeat("reshaper", random.int(0, 3), (db) => clients.reshape(db)),
  ]);

  heal();
  await world.sleep(RECOVERY_MS / 2);
  await nemesis.pokeObjectsThatLostAlarms();
  await world.sleep(RECOVERY_MS / 2);

  // From here on nothing may fail for want of health.
  const admin = clients.connect("admin", 120_000);
  await clients.commit(admin);
  await clients.list(admin, true);
  await clients.drop(admin);
  assert.deepEqual(await collect(admin.databases()), [], "a deleted database is still in the list");
  return clients.testimony;
}

/** What the clients do, each with a note for the judges. */
class Clients {
  readonly testimony: Testimony;
  /** The chance that a drop or a commit meets a fault on its way to the gateway or back, besides those of the network. */
  mishapRate: number;
  readonly #world: World;
  readonly #gateways: readonly GatewaySite[];
  readonly #isGrouped: boolean;
  /** The copies of each client's drops. */
  readonly #dropsOf = new Map<Database, Copy[]>();
  #commits = 0;

  constructor(world: World, gateways: readonly GatewaySite[], isGrouped: boolean) {
    this.#world = world;
    this.#gateways = gateways;
    this.#isGrouped = isGrouped;
    this.mishapRate = world.random.pick([0.2, 0.4, 0.6]);
    const [lineage, copies] = [new Lineage(world), new Copies(world.scheduler)];
    this.testimony = { lineage, copies, drops: [], acknowledged: [], listings: [] };
    world.wiretap = lineage;
    world.watchGateway = (transport, clock) => copies.atGateway(transport, clock);
  }

  connect(name: string, timeoutMs = 10_000): Database {
    const world = this.#world;
    const { copies } = this.testimony;
    const drops: Copy[] = [];
    world.watch = (transport) => {
      const send = copies.atClient(this.#withMishaps(transport));
      return (...request) => {
        const answer = send(...request);
        if (request[0] === "drop") drops.push(...copies.all.slice(-1));
        return answer;
      };
    };
    const db = world.connect(name, world.random.pick(this.#gateways), { timeoutMs });
    this.#dropsOf.set(db, drops);
    return db;
  }

  async commit(db: Database): Promise<void> {
    const { random, scheduler } = this.#world;
    const id = `commit${this.#commits++}`;
    const keys = random.sample(PREFIXES, random.int(1, 3)).map((prefix) => prefix + id);
    const writes = keys.map((key) => ({ op: "add", key, amount: 1 }) as const);
    const { version } = await db.commit({ id, writes, protocol: random.pick(PROTOCOLS) });
    this.testimony.acknowledged.push({ id, keys, version, answeredAt: scheduler.now });
  }

  async list(db: Database, isFinal = false): Promise<void> {
    const { scheduler } = this.#world;
    const beganAt = scheduler.now;
    const entries = await collect(db.list());
    this.testimony.listings.push({ beganAt, answeredAt: scheduler.now, entries, isFinal });
  }

  async drop(db: Database): Promise<void> {
    const { scheduler } = this.#world;
    const beganAt = scheduler.now;
    let returnedAt: number | undefined;
    try {
      await db.drop();
      returnedAt = scheduler.now;
    } finally {
      this.testimony.drops.push({ beganAt, returnedAt, copies: this.#dropsOf.get(db)?.splice(0) ?? [] });
    }
  }

  /** Settings that only a new database can take are refused if somebody else has made it first. */
  async configure(db: Database, isFounding: boolean): Promise<void> {
    const { random } = this.#world;
    const splits = random.sample(PREFIXES.slice(1), random.int(0, 2)).sort();
    const settings: DatabaseOptions = {
      ...(isFounding && { splits, ...(this.#isGrouped && { region: HOME }) }),
      ...(this.#isGrouped ? anyReplication(random) : { replicas: random.sample(REPLICA_REGIONS, random.int(0, 2)) }),
    };
    await db.configure(settings).catch((error: Error) => {
      if (!/already exists/.test(error.message)) throw error;
    });
  }

  reshape(db: Database): Promise<unknown> {
    const { random } = this.#world;
    const key = random.pick(PREFIXES);
    return random.pick([
      () => db.split(key),
      () => db.merge(key),
      () => db.move(key, "weur"),
      () => this.configure(db, false),
    ])();
  }

  /** Left to the network's own rates, a resend would seldom have a deletion to cross. */
  #withMishaps(transport: Transport): Transport {
    const world = this.#world;
    const { random } = world;
    return async (...request) => {
      const [operation] = request;
      if ((operation !== "drop" && operation !== "commit") || !random.chance(this.mishapRate))
        return transport(...request);
      const mishap = random.pick(["lost request", "lost answer", "lost answer", "late request"] as const);
      world.record(`deletion:${mishap} of a ${operation}`, () => "");
      if (mishap === "lost answer") await transport(...request).catch(() => {});
      if (mishap === "late request")
        world.scheduler.after(random.scale(100, 10_000), () => void transport(...request).catch(() => {}));
      await world.sleep(random.scale(10, 5000));
      throw new Error("Network connection lost");
    };
  }
}
