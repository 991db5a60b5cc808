/** What must be true of the objects' storage once the faults have stopped. */
import assert from "node:assert/strict";
import { backlogOf } from "../../support/backlog.ts";
import type { World } from "../world/world.ts";

function assertNone(world: World, kinds: readonly string[], when: string): void {
  for (const { address, disk } of world.objects.values()) {
    for (const [kind, count] of Object.entries(backlogOf(disk))) {
      assert.ok(count === 0 || !kinds.includes(kind), `${address.name} still has ${kind} ${when}`);
    }
  }
}

export function assertAllDecided(world: World): void {
  assertNone(world, ["votes", "decisions"], "long after the faults stopped");
}

/** Call it when nothing is left to happen: that shows that nothing runs, and this that nothing was left undone. */
export function assertCleanedUp(world: World): void {
  assertNone(world, ["votes", "decisions", "memos", "garbage"], "though nothing is running");
}
