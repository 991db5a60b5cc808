/** What must be true of a name whose databases were deleted under faults. Times that end in `At` are true time. */
import assert from "node:assert/strict";
import type { Timestamp } from "../../../src/api/time.ts";
import { backlogOf } from "../../support/backlog.ts";
import type { World } from "../world/world.ts";
import type { Copies, Copy } from "./copies.ts";
import { type Generation, idOf, type Lineage } from "./lineage.ts";
import { assertGroupsAgree } from "./rest.ts";

export interface DropCall {
  readonly beganAt: number;
  /** Undefined if it failed. */
  readonly returnedAt: number | undefined;
  readonly copies: readonly Copy[];
}

export interface Acknowledgement {
  readonly id: string;
  readonly keys: readonly string[];
  readonly version: Timestamp;
  readonly answeredAt: number;
}

/** A strong read of every key. */
export interface Listing {
  readonly beganAt: number;
  readonly answeredAt: number;
  readonly entries: readonly { key: string; value: unknown; version: Timestamp }[];
  /** Whether it began after the faults, when it must be right whatever the clocks were. */
  readonly isFinal: boolean;
}

export interface Testimony {
  readonly lineage: Lineage;
  readonly copies: Copies;
  readonly drops: DropCall[];
  readonly acknowledged: Acknowledgement[];
  readonly listings: Listing[];
}

/** Which side of a deletion a request is on is a matter of timestamps, so those rules need true clocks. */
export function judgeDeletions(world: World, testimony: Testimony, areClocksTrue: boolean): void {
  for (const listing of testimony.listings) if (areClocksTrue || listing.isFinal) assertNothingLost(testimony, listing);
  for (const [id, versions] of testimony.lineage.applications)
    assert.equal(new Set(versions.values()).size, versions.size, `${id} applied twice in one database`);
  if (!areClocksTrue) return;
  assertDropsKeptToTheirOwn(world, testimony);
  assertResendsKeptToTheirOwn(world, testimony);
  for (const listing of testimony.listings) assertNothingOutlived(testimony, listing);
}

function assertDropsKeptToTheirOwn(world: World, { lineage, drops }: Testimony): void {
  const servedAt = ({ copies }: DropCall): number => Math.min(...copies.map((copy) => copy.servedAt ?? Infinity));
  // Two calls may have one date. Of those, each deletion is put down to the first served that can account for it.
  const unused = drops.toSorted((a, b) => Math.sign(servedAt(a) - servedAt(b)) || 0);
  for (const generation of lineage.generations) {
    const date = generation.closing?.date;
    if (date === undefined) continue;
    const isSuspect = ({ copies }: DropCall): boolean => copies.some(({ body }) => body.at === date);
    assert.ok(drops.some(isSuspect), `a database was deleted as of ${date}, which no drop asked for`);
    assert.ok(unused.some(isSuspect), `the drop dated ${date} deleted two databases`);
    const index = unused.findIndex((drop) => isSuspect(drop) && lineage.earliestMaking(generation) <= servedAt(drop));
    assert.ok(index >= 0, `the drop dated ${date} deleted a database that was made after it had been served`);
    unused.splice(index, 1);
  }
  for (const drop of drops) {
    const isBetween = (at: number): boolean =>
      drop.copies.some(({ arrival }) => servedAt(drop) < at && at < (arrival?.at ?? 0));
    if (lineage.generations.some(({ seenAt }) => isBetween(seenAt)))
      world.record("deletion:a resent drop met a successor", () => "");
    if (drop.returnedAt !== undefined && unused.includes(drop)) world.record("deletion:a drop found nothing", () => "");
  }
}

/** A first copy that arrives after a deletion is a new request to the server. Nothing else may cross one. */
function assertResendsKeptToTheirOwn(world: World, { lineage, copies }: Testimony): void {
  const isNewTo = ({ since }: Generation, { isResend, sentAt, arrival }: Copy): boolean =>
    !isResend && Math.max(sentAt, arrival?.stamp ?? 0) >= since;

  for (const [id, versions] of lineage.applications) {
    const first = copies.ofCommit(id).findLast(({ isResend }) => !isResend);
    assert.ok(first !== undefined, `${id} applied, and was never sent`);
    const generations = [...versions.values()].sort((a, b) => a.since - b.since);
    for (const generation of generations)
      assert.ok(
        isNewTo(generation, first),
        `a resend of ${id} applied after a deletion that came after its first copy`,
      );
    // Resends keep to the database that there was when the first copy left, which leaves that copy one other.
    const later = generations.filter(({ since }) => since > first.sentAt);
    assert.ok(later.length <= 1 && generations.length - later.length <= 1, `${id} applied twice across a deletion`);
    if (later.length > 0) world.record("deletion:a late first copy applied in a successor", () => id);
  }

  for (const generation of lineage.generations) {
    const mayHaveMade = (copy: Copy): boolean => {
      if (["drop", "time"].includes(copy.operation) || (copy.arrival?.at ?? Infinity) > generation.seenAt) return false;
      if (!copy.isResend) return isNewTo(generation, copy);
      return copies.ofCommit(copy.body.id).some(({ isResend, sentAt }) => !isResend && sentAt >= generation.since);
    };
    assert.ok(copies.all.some(mayHaveMade), `a resend brought back the database deleted at ${generation.since}`);
    if (generation.since > 0) world.record("deletion:a successor was made", () => "");
    const isLate = ({ isResend, body, arrival }: Copy): boolean =>
      isResend &&
      (arrival?.stamp ?? 0) >= generation.since &&
      !copies.ofCommit(body.id).some((copy) => isNewTo(generation, copy));
    if (copies.all.some(isLate)) world.record("deletion:a resent commit came after it", () => "");
  }
}

function assertNothingOutlived({ drops, acknowledged }: Testimony, listing: Listing): void {
  const over = drops.filter(({ returnedAt }) => returnedAt !== undefined && returnedAt < listing.beganAt);
  const lastBeganAt = Math.max(...over.map(({ beganAt }) => beganAt));
  for (const { id, version, answeredAt } of acknowledged) {
    const isSeen = listing.entries.some((entry) => idOf(entry.key) === id && entry.version === version);
    assert.ok(!isSeen || answeredAt >= lastBeganAt, `${id} was acknowledged before a drop, and read after it`);
  }
}

function assertNothingLost({ lineage, acknowledged }: Testimony, listing: Listing): void {
  for (const { key, value } of listing.entries) assert.equal(value, 1, `${key} was added to more than once`);
  for (const { id, keys, version, answeredAt } of acknowledged) {
    const generation = lineage.applications.get(id)?.get(version);
    assert.ok(generation !== undefined, `${id} was acknowledged, and no shard applied it`);
    if (answeredAt >= listing.beganAt || (generation.closing?.seenAt ?? Infinity) <= listing.answeredAt) continue;
    const found = listing.entries.filter((entry) => keys.includes(entry.key) && entry.version === version);
    assert.equal(found.length, keys.length, `${id} was lost, though its database had not been deleted`);
  }
}

/**
 * Call it when no timer, alarm or message is left after a last drop. Then there are only the directory's note, the row
 * in the list, and each member's term and vote.
 */
export function assertErased(world: World, keyPattern: RegExp): void {
  assertGroupsAgree(world);
  for (const { address, disk } of world.objects.values()) {
    const { name, role } = address;
    if (role !== "directory") assert.equal(backlogOf(disk).tables, 0, `${name} has not erased itself`);
    for (const table of disk.query<{ name: string }>("SELECT name FROM sqlite_master WHERE type = 'table'")) {
      const cells = disk.query<object>(`SELECT * FROM ${table.name}`).flatMap(Object.values);
      const text = cells.map((cell) => (cell instanceof Uint8Array ? Buffer.from(cell).toString() : cell)).join();
      assert.doesNotMatch(text, keyPattern, `${name} still has a key in ${table.name}`);
      if (role === "directory" || !table.name.startsWith("group_")) continue;
      assert.doesNotMatch(text, /versions\\+"/, `${name} still lists the rows of its keys in ${table.name}`);
    }
  }
}
