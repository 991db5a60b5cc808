import { DurableObject } from "cloudflare:workers";
import { objectNetwork, timestampWorker } from "../src/cloudflare/bindings.ts";
import { isolateOf } from "../src/cloudflare/isolate.ts";
import { type Parcel, unwrap, wrap } from "../src/cloudflare/parcel.ts";
import type { Actor, Batch, Message, Reply } from "../src/model/messages.ts";
import type { ObjectHost, Sql, SqlValue } from "../src/runtime/host.ts";
import { systemRuntime } from "../src/runtime/system.ts";

/** Runs an actor from `src/` as a Durable Object. Starting up reads the object's own storage and calls nobody. */
export abstract class ActorObject<M extends Message> extends DurableObject<object> {
  readonly #actor: Promise<Actor<M>>;

  constructor(ctx: DurableObjectState, env: object, start: (host: ObjectHost) => Actor<M>) {
    super(ctx, env);
    this.#actor = ctx.blockConcurrencyWhile(async () => {
      const { storage } = ctx;
      const { tuning, epsilonMs } = isolateOf(env).settings;
      return start({
        runtime: systemRuntime,
        network: objectNetwork(env),
        clock: timestampWorker(env),
        tuning,
        epsilonMs,
        sql: sqlOf(storage),
        reset(reason) {
          ctx.abort(reason);
          throw new Error(reason);
        },
        // A failed `setAlarm` breaks the output gate like any failed write, so there is nothing to await.
        alarm: { initialMs: await storage.getAlarm(), set: (atMs) => void storage.setAlarm(atMs) },
      });
    });
  }

  async exchange(batch: Parcel<Batch<M>>): Promise<Parcel<Reply>> {
    return wrap(await (await this.#actor).exchange(unwrap(batch)));
  }

  override async alarm(): Promise<void> {
    return (await this.#actor).alarm();
  }
}

export function sqlOf(storage: DurableObjectStorage): Sql {
  return {
    query: <Row>(statement: string, ...parameters: SqlValue[]) =>
      storage.sql.exec(statement, ...parameters).toArray() as Row[],
    transaction: (body) => storage.transactionSync(body),
    sizeBytes: () => storage.sql.databaseSize,
    durable: () => storage.sync(),
  };
}
