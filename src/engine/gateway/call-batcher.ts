import type { Host, Network } from "../host/host.ts";
import { messageBytes } from "../host/rpc-client.ts";
import type { Address } from "../messages/common.ts";
import { type Batch, protocolVersionOf, type Reply } from "../messages/protocol.ts";

interface Rider {
  readonly batch: Batch;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: unknown) => void;
}

/** Batches from several requests, waiting to leave in one call. */
interface Car {
  readonly riders: Rider[];
  readonly openedAtMs: number;
  readonly leave: () => void;
  messages: number;
  bytes: number;
}

/** The calls from this isolate to one object. It exists while one is in flight. */
interface Road {
  latestCall: number;
  waiting: Car | undefined;
}

/** Asks the platform not to end the present request until a promise has settled. */
type KeepAlive = (promise: Promise<void>) => void;

/**
 * Lets the requests of one isolate share their calls to an object, since a call costs more than all else
 * in a request, and an object takes only so many a second.
 *
 * A batch leaves at once unless a call to its object is in flight. Then it waits for that to end, or for
 * `carpoolMs`, and whatever comes meanwhile leaves with it. The call belongs to the request that waited first.
 * Should the platform end that request early, the others lose one call, and their own timers send it again.
 *
 * A request may settle another's promise, and the platform then resumes that one in its own context. It must
 * never await another's, so every rider brings its own.
 */
export class Carpool {
  readonly #roads = new Map<string, Road>();

  networkFor(host: Host, keepAlive: KeepAlive): Network {
    return {
      call: (to, batch) => (batch.isRepeat ? host.network.call(to, batch) : this.#call(host, keepAlive, to, batch)),
    };
  }

  #call(host: Host, keepAlive: KeepAlive, to: Address, batch: Batch): Promise<Reply> {
    const { runtime, tuning } = host;
    const road = this.#roads.get(to.name);
    if (road === undefined) return this.#depart(host, to, batch);

    const bytes = batch.messages.reduce((sum, message) => sum + messageBytes(message), 0);
    const { waiting } = road;
    const hasRoom =
      waiting !== undefined &&
      waiting.messages + batch.messages.length <= tuning.batchMessages &&
      waiting.bytes + bytes <= tuning.batchBytes &&
      // A car that is long overdue has lost its driver.
      Math.abs(runtime.nowMs() - waiting.openedAtMs) < tuning.parkMs;
    const car = hasRoom ? waiting : this.#open(host, keepAlive, to, road);
    car.messages += batch.messages.length;
    car.bytes += bytes;
    return new Promise((resolve, reject) => car.riders.push({ batch, resolve, reject }));
  }

  #open(host: Host, keepAlive: KeepAlive, to: Address, road: Road): Car {
    const { promise: isTime, resolve: leave } = Promise.withResolvers<void>();
    const cancelTimer = host.runtime.setTimer(host.tuning.carpoolMs, leave);
    const car: Car = { riders: [], openedAtMs: host.runtime.nowMs(), leave, messages: 0, bytes: 0 };
    road.waiting = car;
    keepAlive(
      isTime.then(() => {
        cancelTimer();
        if (road.waiting === car) road.waiting = undefined;
        return this.#drive(host, to, car.riders);
      }),
    );
    return car;
  }

  async #drive(host: Host, to: Address, riders: readonly Rider[]): Promise<void> {
    const messages = riders.flatMap(({ batch }) => batch.messages);
    const parkMs = Math.min(...riders.map(({ batch }) => batch.parkMs));
    try {
      const reply = await this.#depart(host, to, { version: protocolVersionOf(messages), messages, parkMs });
      const answers = [...reply.answers];
      for (const { batch, resolve } of riders) resolve({ ...reply, answers: answers.splice(0, batch.messages.length) });
    } catch (error) {
      for (const { reject } of riders) reject(error);
    }
  }

  async #depart({ network }: Host, to: Address, batch: Batch): Promise<Reply> {
    const road = this.#roads.get(to.name) ?? { latestCall: 0, waiting: undefined };
    this.#roads.set(to.name, road);
    const call = ++road.latestCall;
    try {
      return await network.call(to, batch);
    } finally {
      if (road.latestCall === call && road.waiting === undefined) this.#roads.delete(to.name);
      else if (road.latestCall === call) road.waiting?.leave();
    }
  }
}
