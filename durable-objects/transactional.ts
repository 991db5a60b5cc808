import type { DurableObject } from "cloudflare:workers";
import type { Batch, Reply } from "../src/engine/messages/protocol.ts";
import type { Exchanging } from "../src/server/cloudflare/namespaces.ts";
import { deserialize, type Serialized, serialize } from "../src/server/cloudflare/serialization.ts";
import { wrapMethods } from "../src/server/objects/entry-points.ts";
import { HostedObject, unsupported } from "../src/server/objects/hosted-object.ts";

/** What `transactional` adds to a class. */
export interface Transactional {
  /**
   * Runs `hook` once this call's writes are applied: when its transaction commits, or in an ordinary call, at its
   * next await or its end. It is for a broadcast or a cache, and is lost if the object restarts first.
   */
  afterCommit(hook: () => unknown): void;
  /** Whether the method that is running was called through `tx.object`, and so must keep nothing that it reads in a field. */
  readonly inTransaction: boolean;
  /** Resolves once no transaction is committing here. In an ordinary call, await it between a long await and storage. */
  storageReady(): Promise<void>;
}

/** An object inside a transaction: its synchronous methods, each of which now gives a promise. */
export type TransactionalStub<T> = {
  [Name in Exclude<keyof T, keyof DurableObject | keyof Transactional> as T[Name] extends (...args: never) => unknown
    ? Name
    : never]: T[Name] extends (...args: infer Args) => infer Result
    ? IsSynchronous<Result> extends true
      ? (...args: Args) => Promise<Result>
      : (this: "a method in a transaction must be synchronous, so remove its `async`", ...args: Args) => never
    : never;
};

/** Only `any` meets the first test, and it could not be told from a promise by the second. */
type IsSynchronous<Result> = 0 extends 1 & Result
  ? true
  : [Extract<Result, PromiseLike<unknown>>] extends [never]
    ? true
    : false;

declare module "../src/client/transaction.ts" {
  interface Transaction {
    /**
     * One of your own Durable Objects, whose class extends `transactional(…)`. What its methods write commits with the
     * rest of the transaction, or not at all.
     *
     * @example
     * await db.transaction(async (tx) => {
     *   await tx.object(env.ACCOUNT, "ada").withdraw(30);
     *   await tx.object(env.ACCOUNT, "zoe").deposit(30);
     * });
     */
    object<T extends Transactional & Rpc.DurableObjectBranded>(
      namespace: DurableObjectNamespace<T>,
      name: string | DurableObjectId,
    ): TransactionalStub<T>;
  }
}

// biome-ignore lint/suspicious/noExplicitAny: TypeScript takes a class for a mixin's only if its constructor is declared so.
type Constructor<T> = abstract new (...args: any[]) => T;

const OWN_METHODS = ["tidemarkExchange", "afterCommit", "storageReady"] satisfies (keyof (Exchanging &
  Transactional))[];

/** By state, as a base class's constructor may call `afterCommit` before the mixin has any fields. */
const hostedObjects = new WeakMap<object, HostedObject | null>();

/**
 * Lets a Durable Object class take part in transactions, through `tx.object`. It needs no migration.
 *
 * @example
 * export class Account extends transactional(DurableObject<Env>) {
 *   deposit(amount: number): void {
 *     this.ctx.storage.sql.exec("UPDATE account SET balance = balance + ?", amount);
 *   }
 * }
 */
export function transactional<Base extends Constructor<Rpc.DurableObjectBranded>>(
  base: Base,
): Base & Constructor<Transactional> {
  abstract class TransactionalObject
    extends (base as unknown as typeof DurableObject<object>)
    implements Transactional, Exchanging
  {
    constructor(ctx: DurableObjectState, env: object, ...rest: unknown[]) {
      const methods = wrapMethods(new.target.prototype, OWN_METHODS);
      // A class may get the mixin a second time from its base.
      if (!hostedObjects.has(ctx)) hostedObjects.set(ctx, hasSqlite(ctx) ? new HostedObject(ctx, env, methods) : null);
      super(...([ctx, env, ...rest] as [DurableObjectState, object]));
      hostedObjects.get(ctx)?.attach(this);
    }

    afterCommit(hook: () => unknown): void {
      if (typeof hook !== "function") throw new TypeError("afterCommit: expected a function");
      const hosted = hostedObjects.get(this.ctx);
      if (hosted) hosted.store.afterCommit(hook);
      else queueMicrotask(hook);
    }

    get inTransaction(): boolean {
      return hostedObjects.get(this.ctx)?.store.capture !== undefined;
    }

    async storageReady(): Promise<void> {
      return hostedObjects.get(this.ctx)?.storageReady();
    }

    async tidemarkExchange(serialized: Serialized<Batch>): Promise<Serialized<Reply>> {
      const [hosted, batch] = [hostedObjects.get(this.ctx), deserialize(serialized)];
      return serialize(
        hosted
          ? await hosted.exchange(batch)
          : unsupported(batch, "its class is not listed under new_sqlite_classes, and a transaction needs SQLite"),
      );
    }
  }
  return TransactionalObject as unknown as Base & Constructor<Transactional>;
}

function hasSqlite({ storage }: DurableObjectState): boolean {
  try {
    return storage.sql.databaseSize >= 0;
  } catch {
    return false;
  }
}
