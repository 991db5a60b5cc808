/** Compiled against the installed package, and never run. The exports make the compiler write declarations. */
import { DurableObject } from "cloudflare:workers";
import { type Transaction, transactional } from "tidemark/worker";
import { typeOf } from "./same.ts";

export interface Bindings {
  RATE: number;
  ACCOUNT: DurableObjectNamespace<Account>;
  SAVINGS: DurableObjectNamespace<Savings>;
}

export class Account extends transactional(DurableObject<Bindings>) {
  post(): void {
    typeOf(this.ctx).is<DurableObject<Bindings>["ctx"]>(true);
    typeOf(this.env).is<Bindings>(true);
    typeOf(this.storageReady()).is<Promise<void>>(true);
    this.afterCommit(async () => this.ctx.getWebSockets());
    // @ts-expect-error: a hook is a function
    this.afterCommit("later");
    // @ts-expect-error: there is no such binding
    this.env.MISSING;
  }
}

export abstract class Base extends DurableObject<Bindings> {
  static readonly kind = "base";
  protected readonly currency: string;

  constructor(ctx: DurableObjectState, env: Bindings, currency: string) {
    super(ctx, env);
    this.currency = currency;
  }

  abstract rate(): number;

  describe(): string {
    return this.currency;
  }
}

export class Savings extends transactional(Base) {
  constructor(ctx: DurableObjectState, env: Bindings) {
    super(ctx, env, "EUR");
  }

  override rate(): number {
    typeOf(this.currency).is<string>(true);
    return this.env.RATE;
  }
}

export class Mistaken extends transactional(Base) {
  constructor(ctx: DurableObjectState, env: Bindings) {
    // @ts-expect-error: a currency is a string
    super(ctx, env, 1);
  }

  override rate(): number {
    return 0;
  }
}

// @ts-expect-error: the abstract method is missing
export class Unfinished extends transactional(Base) {}

export class Twice extends transactional(Account) {}

// @ts-expect-error: it is not a Durable Object
transactional(class {});

declare const tx: Transaction;
declare const env: Bindings;

Savings.kind satisfies "base";
typeOf(tx.object(env.SAVINGS, "ada").describe()).is<Promise<string>>(true);
typeOf(tx.object(env.SAVINGS, "ada").rate()).is<Promise<number>>(true);
