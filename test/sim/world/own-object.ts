/** A user's own object in the simulator: the shipped participant, over a store of named cells in place of captured SQL. */
import { messageOf, TidemarkError } from "../../../src/api/errors.ts";
import type { Completion, Invocation, ObjectRef } from "../../../src/api/objects.ts";
import { newGatewayMemory, withGroups } from "../../../src/engine/gateway/gateway.ts";
import { hostReading } from "../../../src/engine/host/clock.ts";
import type { ObjectHost, Sql } from "../../../src/engine/host/host.ts";
import { objectAddress } from "../../../src/engine/messages/objects.ts";
import type { Actor, Message } from "../../../src/engine/messages/protocol.ts";
import { NO_EFFECTS } from "../../../src/engine/objects/drafts.ts";
import { ObjectBusy } from "../../../src/engine/objects/gate.ts";
import { ObjectParticipant } from "../../../src/engine/objects/participant.ts";
import type { Effects, ObjectStore, ObjectVote, Trial } from "../../../src/engine/objects/store.ts";
import { sleep, within } from "../../../src/runtime/runtime.ts";
import type { Process } from "./process.ts";
import type { World } from "./world.ts";

type Write = readonly [name: string, value: unknown];

interface Cells {
  get<T>(name: string): T | undefined;
  set(name: string, value: unknown): void;
  afterCommit(hook: () => void): void;
}

/** The owner's class. What it throws crosses the simulated network as JSON. */
const METHODS: Record<string, (cells: Cells, ...args: never[]) => unknown> = {
  get: (cells, name: string) => cells.get(name) ?? null,
  add(cells, name: string, amount: number, min: number | null) {
    const sum = (cells.get<number>(name) ?? 0) + amount;
    cells.set(name, sum);
    if (sum < (min ?? sum)) throw { refused: sum };
    return sum;
  },
  raise: (cells, name: string, to: number) => cells.set(name, Math.max(to, cells.get<number>(name) ?? 0)),
  append(cells, name: string, element: number) {
    cells.set(name, [...(cells.get<number[]>(name) ?? []), element]);
    cells.afterCommit(() => {
      if (cells.get<number[]>(name)?.includes(element) !== true)
        throw new Error(`a hook ran for ${element}, which is not there`);
    });
  },
};

export function refOf(name: string): ObjectRef {
  return { id: name, label: `OWN/${name}` };
}

/** What `tx.object` gives, with a name for each method. */
export function stubIn(tx: { object(namespace: never, name: never): unknown }, name: string) {
  return tx.object("OWN" as never, name as never) as Record<
    "get" | "add" | "raise" | "append",
    <T>(...args: unknown[]) => Promise<T>
  >;
}

interface OrdinaryMessage extends Invocation {
  readonly kind: "ordinary";
  readonly id: string;
  /** The call awaits something else for this long before it uses storage. */
  readonly pauseMs: number;
}

/** An ordinary call, which is never resent. If it fails, nothing is known of it, since a copy may still get through. */
export async function callOrdinarily<T>(
  world: World,
  caller: Process,
  name: string,
  invocation: Invocation,
  pauseMs = 0,
): Promise<T> {
  const message: OrdinaryMessage = { kind: "ordinary", id: world.newId(), pauseMs, ...invocation };
  const sent = world.network.call(caller, objectAddress(refOf(name)), {
    version: 1,
    messages: [message as never],
    parkMs: 0,
  });
  const reply = await within(caller, 30_000, sent).catch(() => undefined);
  const answer = reply?.answers[0] as { kind: string; value?: T } | undefined;
  if (answer?.kind === "returned") return answer.value as T;
  throw new TidemarkError("outcome_unknown", `an ordinary call to ${name} failed: ${answer?.kind}`);
}

class CellStore implements ObjectStore<Write> {
  readonly isEnding = false;
  vote: ObjectVote<Write> | undefined;
  readonly #host: ObjectHost;
  readonly #sql: Sql;
  #changes = 0;

  constructor(host: ObjectHost) {
    this.#host = host;
    this.#sql = host.sql;
    if (host.sql.query("SELECT 1 FROM sqlite_master").length === 0)
      host.sql.query("CREATE TABLE cells (name TEXT PRIMARY KEY, value TEXT)");
    this.vote = this.#get("_vote");
  }

  changes(): number {
    return this.#changes;
  }

  floor(): number {
    return this.#get<number>("_floor") ?? 0;
  }

  trial(earlier: Effects<Write>, { method, args }: Invocation): Trial<Write> {
    const [writes, hooks]: [Write[], (() => void)[]] = [[], []];
    let isOver = false;
    const cells: Cells = {
      get: <T>(name: string) => {
        const written = isOver ? undefined : [...earlier.writes, ...writes].findLast((write) => write[0] === name);
        return (written === undefined ? this.#get(name) : written[1]) as T | undefined;
      },
      set: (name, value) => void writes.push([name, value]),
      afterCommit: (hook) => void hooks.push(hook),
    };
    let completion: Completion;
    try {
      completion = { hasThrown: false, value: METHODS[method]?.(cells, ...(args as never[])) };
    } catch (error) {
      completion = { hasThrown: true, error };
      writes.length = hooks.length = 0;
    }
    isOver = true;
    return { kind: "tried", completion, writes, hooks, bytes: JSON.stringify(writes).length };
  }

  /** Each is made once, however often the network repeats it. Even a read writes, or a replaced instance could answer it. */
  ordinary({ id, ...invocation }: OrdinaryMessage): Completion {
    if (this.vote !== undefined) throw new ObjectBusy("unavailable", "a transaction is committing");
    const known = this.#get<Completion>(`_call/${id}`);
    const { completion, writes } = known ? { completion: known, writes: [] } : this.trial(NO_EFFECTS, invocation);
    this.#write([...writes, [`_call/${id}`, completion], ["_fence", this.#host.runtime.newId()]]);
    if (writes.length > 0) this.#changes++;
    return completion;
  }

  hold(vote: ObjectVote<Write>): void {
    this.#write([["_vote", vote]]);
    this.vote = vote;
  }

  release(version: number | null): void {
    this.#sql.transaction(() => {
      if (version !== null) this.#write([...(this.vote?.writes ?? []), ["_floor", version]]);
      this.#sql.query("DELETE FROM cells WHERE name = '_vote'");
    });
    this.vote = undefined;
  }

  fence(floor: number): void {
    this.#write([
      ["_floor", floor],
      ["_fence", this.#host.runtime.newId()],
    ]);
  }

  #get<T>(name: string): T | undefined {
    const [row] = this.#sql.query<{ value: string }>("SELECT value FROM cells WHERE name = ?", name);
    return row && JSON.parse(row.value);
  }

  #write(writes: readonly Write[]): void {
    this.#sql.transaction(() => {
      for (const [name, value] of writes)
        this.#sql.query("INSERT OR REPLACE INTO cells VALUES (?, ?)", name, JSON.stringify(value));
    });
  }
}

export function startOwnObject(host: ObjectHost): Actor<Message> {
  const { runtime, epsilonMs } = host;
  const store = new CellStore(host);
  const localClock = { read: async () => hostReading(runtime.nowMs(), epsilonMs) };
  const participant = new ObjectParticipant({ ...withGroups(host, newGatewayMemory()), localClock }, store);
  const { gate } = participant;

  const serve = async (message: OrdinaryMessage) => {
    const run = () => store.ordinary(message);
    const start = () => (message.pauseMs === 0 ? run() : gate.track(sleep(runtime, message.pauseMs).then(run)));
    const hasWaited = !gate.isOpen;
    try {
      const completion = await (hasWaited ? gate.enter(start) : start());
      return { kind: completion.hasThrown ? "threw" : "returned", ...completion, hasWaited };
    } catch (error) {
      const isInterrupted = messageOf(error).includes("committing");
      // Only a call that was already under way may run into a vote.
      if (isInterrupted && message.pauseMs === 0) throw new Error("the gate let a call in during a vote");
      if (!(error instanceof ObjectBusy)) throw error;
      if (isInterrupted) participant.voter.noteWaiter();
      return { kind: isInterrupted ? "interrupted" : "busy" };
    }
  };
  return {
    async exchange(batch) {
      const [first] = batch.messages as readonly (Message | OrdinaryMessage)[];
      return first?.kind === "ordinary"
        ? { answers: [(await serve(first)) as never] }
        : participant.exchange(batch as never);
    },
    alarm: () => Promise.reject(new Error("the alarm is the owner's, and nothing here sets it")),
  };
}
