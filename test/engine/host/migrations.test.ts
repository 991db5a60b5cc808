import { expect, it } from "vitest";
import { migrate } from "../../../src/engine/host/migrations.ts";
import { Disk } from "../../sim/world/disk.ts";

const V1 = [["CREATE TABLE t (a)", "INSERT INTO t VALUES (1)"]];
const V2 = [...V1, ["ALTER TABLE t ADD COLUMN b", "UPDATE t SET b = a + 1"]];

function diskAt(migrations) {
  const disk = new Disk();
  migrate(disk, migrations);
  return disk;
}

it("runs only the steps that are missing, and writes nothing when none is", () => {
  const disk = diskAt(V1);
  migrate(disk, V2);
  disk.onWrite = () => expect.unreachable("a write");
  migrate(disk, V2);
  expect(disk.query("SELECT * FROM t")).toEqual([{ a: 1, b: 2 }]);
});

it("leaves the old schema whole if a step fails", () => {
  const disk = diskAt(V1);
  expect(() => migrate(disk, [...V2, ["UPDATE missing SET a = 1"]])).toThrow(/no such table/);
  expect(disk.query("SELECT * FROM t, schema_version")).toEqual([{ a: 1, id: 1, version: 1 }]);
});

it("refuses data from a newer release", () => {
  expect(() => migrate(diskAt(V2), V1)).toThrow(/version 2, but this release knows only up to 1/);
});
