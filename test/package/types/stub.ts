/** Compiled against the installed package, and never run. */
import { DurableObject } from "cloudflare:workers";
import { open, type Transaction, type TransactionalStub, transactional } from "tidemark/worker";
import { typeOf } from "./same.ts";

type Any = ReturnType<typeof JSON.parse>;

declare class Account extends transactional(DurableObject) {
  field: number;
  get size(): number;
  private hidden(): number;
  protected inherited(): number;
  post(amount: number, memo?: string): { balance: number };
  sum(...amounts: number[]): number;
  text(): string;
  maybe(): Date | undefined;
  anything(): Any;
  nothing(): void;
  fail(): never;
  opaque(): unknown;
  find(id: number): number;
  find(name: string): string;
  later(): Promise<number>;
  sometimesLater(): number | Promise<number>;
  laterAnything(): Promise<Any>;
  fetch(request: Request): Response;
  alarm(): void;
  webSocketMessage(): void;
  webSocketClose(): void;
  webSocketError(): void;
}

declare class Plain extends DurableObject {
  post(amount: number): number;
}

declare const env: {
  ACCOUNT: DurableObjectNamespace<Account>;
  PLAIN: DurableObjectNamespace<Plain>;
  UNTYPED: DurableObjectNamespace;
};
declare const tx: Transaction;

export const account = tx.object(env.ACCOUNT, "ada");
typeOf(account).is<TransactionalStub<Account>>(true);
tx.object(env.ACCOUNT, env.ACCOUNT.newUniqueId());
// @ts-expect-error: an object is named by a string or an id
tx.object(env.ACCOUNT, 1);
// @ts-expect-error: the class does not have the mixin
tx.object(env.PLAIN, "ada");
// @ts-expect-error: nothing says that the class has the mixin
tx.object(env.UNTYPED, "ada");

account.post(1, "memo");
// @ts-expect-error: an amount is a number
account.post("1");
// @ts-expect-error: the amount is missing
account.post();

typeOf(account.post(1)).is<Promise<{ balance: number }>>(true);
typeOf(account.sum(1, 2)).is<Promise<number>>(true);
typeOf(account.text()).is<Promise<string>>(true);
typeOf(account.maybe()).is<Promise<Date | undefined>>(true);
typeOf(account.anything()).is<Promise<Any>>(true);
typeOf(account.nothing()).is<Promise<void>>(true);
typeOf(account.fail()).is<Promise<never>>(true);
typeOf(account.opaque()).is<Promise<unknown>>(true);
// As on the platform's own stubs, the last overload is the one that is kept.
typeOf(account.find("ada")).is<Promise<string>>(true);
typeOf(open(env, "bank").transaction((tx) => tx.object(env.ACCOUNT, "ada").text())).is<Promise<string>>(true);

// @ts-expect-error: it is async
account.later();
// @ts-expect-error: it is async
account.laterAnything();
// @ts-expect-error: it may give a promise
account.sometimesLater();
// @ts-expect-error: it is a handler
account.fetch;
// @ts-expect-error: it is a handler
account.alarm;
// @ts-expect-error: it is a handler
account.webSocketMessage;
// @ts-expect-error: it is a handler
account.webSocketClose;
// @ts-expect-error: it is a handler
account.webSocketError;
// @ts-expect-error: it is the mixin's
account.afterCommit;
// @ts-expect-error: it is not a method
account.field;
// @ts-expect-error: it is not a method
account.size;
// @ts-expect-error: it is private
account.hidden;
// @ts-expect-error: it is protected
account.inherited;

// An ordinary stub is typed as it was.
typeOf(await env.ACCOUNT.getByName("ada").later()).is<number>(true);
