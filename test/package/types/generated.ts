/** Compiled beside the ledger, with what `wrangler types` writes for it, and never run. */
import { env, exports } from "cloudflare:workers";
import type { Transaction } from "tidemark/worker";

declare const tx: Transaction;

export const bound: number = await tx.object(env.ACCOUNT, "ada").balance();
export const exported: number = await tx.object(exports.Account, "ada").balance();
// @ts-expect-error: an amount is a number
tx.object(env.ACCOUNT, "ada").post("1", "memo");
// @ts-expect-error: the class does not have the mixin
tx.object(exports.Shard, "ada");
