/** What must be true of the objects' storage once the faults have stopped. */
import assert from "node:assert/strict";
import type { Address } from "../../../src/model/messages.ts";
import type { World } from "../world/world.ts";

function assertEmpty(world: World, tables: Partial<Record<Address["role"], string[]>>, when: string): void {
  for (const { address, disk } of world.objects.values()) {
    // An object whose first writes were all lost has no tables.
    const existing = disk.query<{ name: string }>("SELECT name FROM sqlite_master").map(({ name }) => name);
    for (const table of existing.filter((name) => tables[address.role]?.includes(name))) {
      assert.ok(disk.query(`SELECT 1 FROM ${table}`).length === 0, `${address.name} still has ${table} ${when}`);
    }
  }
}

export function assertAllDecided(world: World): void {
  assertEmpty(world, { shard: ["votes"], coordinator: ["decisions"] }, "long after the faults stopped");
}

/** Call it when nothing is left to happen: that shows that nothing runs, and this that nothing was left undone. */
export function assertCleanedUp(world: World): void {
  assertEmpty(world, { shard: ["votes", "memos", "garbage"], coordinator: ["decisions"] }, "though nothing is running");
}
