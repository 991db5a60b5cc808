import type { Deadline } from "../../runtime/deadline.ts";
import type { RpcClient } from "../host/rpc-client.ts";
import type { AcceptMessage, Decision, PollMessage, Proposal } from "../messages/commit.ts";
import type { Address } from "../messages/common.ts";

export type QuorumResult =
  /** With what each of those who agreed had last accepted. */
  | { readonly kind: "majority"; readonly accepted: readonly (Proposal | null)[] }
  /** With the higher ballot that got in the way, or 0 if too few answered. */
  | { readonly kind: "failed"; readonly ballot: number }
  /** Some peer knew. */
  | Decision;

/** Puts a ballot to the peers of a site that has itself agreed to it. It waits for no more of them than it must. */
export function askQuorum(
  rpc: RpcClient,
  peers: readonly Address[],
  message: PollMessage | AcceptMessage,
  deadline: Deadline,
): Promise<QuorumResult> {
  const needed = Math.floor((peers.length + 1) / 2);
  const accepted: (Proposal | null)[] = [];
  let outstanding = peers.length;

  return new Promise<QuorumResult>((resolve) => {
    for (const peer of peers) {
      void rpc.ask(peer, message, deadline).then((answer) => {
        outstanding--;
        if (answer.kind === "commit" || answer.kind === "abort") resolve(answer);
        if (answer.kind === "outbid") resolve({ kind: "failed", ballot: answer.ballot });
        if (answer.kind === "agreed") accepted.push(answer.accepted);
        if (accepted.length >= needed) resolve({ kind: "majority", accepted: [...accepted] });
        if (outstanding === 0) resolve({ kind: "failed", ballot: 0 });
      });
    }
  }).finally(() => deadline.cancel());
}
