import { quote } from "../../../api/errors.ts";
import type { Work } from "../../../api/requests.ts";
import type { Owner } from "../../../api/wire.ts";
import { type Claimant, contendedKey, locksFor, NO_WORK, ownerOf } from "../../commit/locks.ts";
import type { CommitMessage, Lock, LockMessage, PrepareMessage, RefuseMessage } from "../../messages/commit.ts";

/** The messages that need locks. */
export type ClaimMessage = CommitMessage | PrepareMessage | RefuseMessage | LockMessage;

export interface Claim extends Claimant {
  readonly message: ClaimMessage;
  readonly work: Work;
  readonly isAnchor: boolean;
  /** It has no vote at any shard, so it may wait for anybody. */
  readonly holdsNothing: boolean;
}

export function claimOf(message: ClaimMessage): Claim {
  if (message.kind === "lock") {
    const { owner, request: attempt, locks } = message;
    return { message, owner, attempt, work: NO_WORK, isAnchor: false, holdsNothing: true, locks };
  }
  const { ticket } = message;
  const work = message.kind === "refuse" ? NO_WORK : message.work;
  const { attempt, isAnchor, holdsNothing } =
    message.kind === "prepare" ? message : { attempt: ticket.request, isAnchor: true, holdsNothing: true };
  // A round waits only for its shared keys. A member that meets any other lock leaves it.
  const locks =
    message.kind === "prepare" && message.round !== undefined
      ? message.round.sharedKeys.map((key) => ({ key, exclusive: true }))
      : locksFor(work, isAnchor ? ticket : null);
  return { message, owner: ownerOf(ticket), attempt, work, isAnchor, holdsNothing, locks };
}

export interface Holder {
  readonly owner: Owner;
  readonly locks: readonly Lock[];
}

export function lockedBy({ owner, locks }: Holder, wanted: readonly Lock[] = locks): string {
  const key = contendedKey(wanted, locks);
  return `${key === undefined ? "its id or a key" : quote(key)} is locked by the transaction ${quote(owner.id)}`;
}
