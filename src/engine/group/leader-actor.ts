import type { ActorHost, Followed, GroupLink, Network, ObjectHost, Sql } from "../host/host.ts";
import type { Actor, Message } from "../messages/protocol.ts";

/** What a member gives its actor in place of the platform's own. */
export interface Office extends Pick<ObjectHost, "alarm" | "erase"> {
  readonly sql: Sql;
  readonly network: Network;
  readonly group: Omit<GroupLink, "lead">;
  /** The group's output gate. */
  readonly passage: () => Promise<void> | undefined;
}

/**
 * One life of an actor at a member that leads. To the actor the group is one Durable Object: its writes are durable
 * when they are committed, a deposed leader is an instance that has been replaced, and an election is a restart.
 */
export class Incumbent {
  followed: Followed | undefined;
  readonly #actor: Actor<Message>;
  readonly #office: Office;
  readonly #running = new Set<(result: undefined) => void>();
  #isOver = false;

  constructor(host: ObjectHost, office: Office, start: (host: ActorHost) => Actor<Message>) {
    this.#office = office;
    this.#actor = start(this.#hostFor(host, office));
  }

  get load(): number {
    return this.#running.size;
  }

  /** Runs an event, and gives its result through the gate. It gives undefined if this life ends first. */
  run<T>(event: (actor: Actor<Message>) => Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      const gated = (result: T): T | Promise<T> => this.#office.passage()?.then(() => result) ?? result;
      this.#running.add(resolve);
      event(this.#actor)
        .then(gated)
        .then(resolve, reject)
        .finally(() => this.#running.delete(resolve));
    });
  }

  /** From here on nothing wakes the actor, and nothing that it does has any effect. */
  end(): void {
    this.#isOver = true;
    for (const resolve of this.#running) resolve(undefined);
  }

  #hostFor(host: ObjectHost, office: Office): ActorHost {
    const { runtime } = host;
    const live = (): Office => {
      if (this.#isOver) throw new Error("the member no longer leads");
      return office;
    };
    const whileLive = <T>(promise: Promise<T>): Promise<T> =>
      new Promise((resolve, reject) => {
        promise.then(
          (result) => this.#isOver || resolve(result),
          (error: unknown) => this.#isOver || reject(error),
        );
      });
    const gated = <T>(send: () => Promise<T>): Promise<T> => {
      if (this.#isOver) return new Promise(() => {});
      return whileLive(office.passage()?.then(send) ?? send());
    };
    return {
      tuning: host.tuning,
      epsilonMs: host.epsilonMs,
      runtime: {
        nowMs: () => runtime.nowMs(),
        monotonicMs: () => runtime.monotonicMs(),
        random: () => runtime.random(),
        newId: () => runtime.newId(),
        setTimer: (delayMs, callback) => runtime.setTimer(delayMs, () => this.#isOver || callback()),
        log: (event, fields) => this.#isOver || runtime.log(event, fields),
      },
      clock: { read: () => whileLive(host.clock.read()) },
      network: { call: (to, batch) => gated(() => office.network.call(to, batch)) },
      sql: {
        query: (statement, ...parameters) => live().sql.query(statement, ...parameters),
        transaction: (body) => live().sql.transaction(body),
        sizeBytes: () => office.sql.sizeBytes(),
        durable: () => gated(() => office.sql.durable()),
        endTurn: () => live().sql.endTurn?.(),
      },
      alarm: { initialMs: office.alarm.initialMs, set: (atMs) => this.#isOver || office.alarm.set(atMs) },
      erase: async () => (this.#isOver ? undefined : office.erase()),
      reset: (reason) => {
        live();
        return host.reset(reason);
      },
      group: {
        regroup: (address, isChain) => live().group.regroup(address, isChain),
        poke: () => this.#isOver || office.group.poke(),
        safeTimes: () => office.group.safeTimes(),
        lead: (followed) => {
          this.followed = followed;
        },
      },
    };
  }
}
