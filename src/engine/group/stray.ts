/**
 * A stray is a member that holds data, and that its group has forgotten. A leader copies to no member before the roster
 * that names it is committed, so it makes none. A leader of the first release copied at once, and its roster could be undone.
 */

import type { Seat } from "../../api/status.ts";
import type { Host } from "../host/host.ts";
import { canStand, compare, later, ORIGIN } from "./raft.ts";
import { askMember } from "./seats.ts";
import type { GroupStore } from "./store.ts";
import type { Tables } from "./tables.ts";

/** A voter of a committed roster stays in every later one until it has been dismissed. Home is never removed. */
export function mayBeStray({ state }: GroupStore, tables: Tables, seat: Seat): boolean {
  const known = later(state.committed, state.confirmedSince ?? ORIGIN);
  const isCommittedVoter = canStand(state, seat) && compare(state.roster.since, known) <= 0;
  return seat !== "home" && !isCommittedVoter && (state.stream !== null || tables.exist);
}

/** A voter hears what is committed only with the next patch, which in an idle group never comes. So it asks. */
export async function confirmRoster(host: Host, store: GroupStore, seat: Seat, leader: Seat): Promise<void> {
  const asked = store.state;
  if (!canStand(asked, seat)) return;
  const roll = await askMember(host, asked.address, leader, { kind: "roll" }, host.tuning.patchTimeoutMs);
  if (roll?.kind !== "roll" || !roll.isSettled || roll.term !== asked.point[0]) return;
  const isVoter = roll.members.some((member) => member.seat === seat && member.role !== "leaving");
  // This is not `committed`, on which safety rests: the answer may be from a replaced instance, about an earlier roster.
  if (isVoter) store.save({ ...store.state, confirmedSince: asked.roster.since });
}
