/** What a gateway asks of a database's groups. */
import { outcomeUnknown } from "../model/errors.ts";
import type { Roll } from "../model/group-messages.ts";
import type { Address } from "../model/messages.ts";
import type { Layout } from "../model/placement-messages.ts";
import type { GroupStatus } from "../model/status.ts";
import { coordinatorAddresses, directoryOf, shardAddress } from "../placement/layout.ts";
import { type Runtime, sleep } from "../runtime/runtime.ts";
import type { Route } from "./router.ts";

const POLL_MS = 200;

export async function describeGroups({ courier, layout, deadline }: Route): Promise<GroupStatus[]> {
  const groups = layout.groupEpoch === 0 ? [] : groupsOf(layout);
  const rolls = await Promise.all(groups.map((group) => courier.ask(group, { kind: "roll" }, deadline)));
  return groups.flatMap(({ name, members = [] }, index): GroupStatus[] => {
    const roll = rolls[index];
    if (roll?.kind !== "roll") return members.length === 0 ? [] : [{ name, leader: null, term: null, members: [] }];
    return roll.members.length === 1
      ? []
      : [{ name, leader: roll.leader, term: roll.term, members: [...roll.members] }];
  });
}

/** Returns once every group has just the members that the layout names. */
export async function awaitGroups(runtime: Runtime, { courier, layout, deadline }: Route): Promise<void> {
  for (let groups = groupsOf(layout); ; await sleep(runtime, POLL_MS)) {
    const rolls = await Promise.all(groups.map((group) => courier.ask(group, { kind: "roll" }, deadline)));
    groups = groups.filter((group, index) => {
      const roll = rolls[index];
      return roll?.kind !== "roll" || !isAsWanted(group, roll);
    });
    const [first] = groups;
    if (first === undefined) return;
    if (deadline.hasPassed)
      throw outcomeUnknown(undefined, `${first.name} is still changing its members; status shows how far it is`);
  }
}

function isAsWanted({ members = [] }: Address, roll: Roll): boolean {
  const voters = roll.members.filter(({ role }) => role !== "leaving").map(({ seat }) => seat);
  return roll.isSettled && voters.length === members.length + 1 && members.every((region) => voters.includes(region));
}

function groupsOf(layout: Layout): Address[] {
  const coordinators = layout.replication === "async" ? [] : coordinatorAddresses(layout);
  return [directoryOf(layout), ...layout.shards.map((shard) => shardAddress(layout, shard)), ...coordinators];
}
