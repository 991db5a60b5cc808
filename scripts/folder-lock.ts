import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";

const held: DatabaseSync[] = [];

/**
 * Claims a data folder until this process ends. Two servers on one folder would be two live instances of
 * every object. The lock is SQLite's, which the operating system lets go of however the process dies.
 */
export function lockFolder(folder: string): void {
  mkdirSync(folder, { recursive: true });
  const lock = new DatabaseSync(join(folder, "lock"));
  try {
    lock.exec("BEGIN EXCLUSIVE");
  } catch (cause) {
    throw new Error(`another server is using ${folder}; stop it, or choose another folder with --persist-to`, {
      cause,
    });
  }
  held.push(lock);
}
