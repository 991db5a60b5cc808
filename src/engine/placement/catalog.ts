import type { Span } from "../../api/keys.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Jurisdiction } from "../../api/wire.ts";
import { DurableMap } from "../host/durable-map.ts";
import type { Storage } from "../host/host.ts";
import { type Migrations, migrate } from "../host/migrations.ts";
import { SLATE_TABLES, Slate } from "../host/slate.ts";
import type { Address } from "../messages/common.ts";
import type { Layout, ShardEntry } from "../messages/placement.ts";

export const DIRECTORY_MIGRATIONS: Migrations = [
  [
    ...SLATE_TABLES,
    // Used only by the one directory that is the registry.
    "CREATE TABLE databases (name TEXT PRIMARY KEY, epoch INTEGER NOT NULL, is_live INTEGER NOT NULL) WITHOUT ROWID",
  ],
];

/** A split, merge or move, each of which is one span going from one shard to another. It is never called off. */
export interface Plan {
  readonly id: number;
  readonly span: Span;
  readonly source: ShardEntry;
  readonly target: ShardEntry;
  readonly isTargetNew: boolean;
  /** The range map to switch to. Null once that is done, and only clearing up is left. */
  readonly shards: readonly ShardEntry[] | null;
}

export interface CatalogEntry {
  /** Of a deleted database only this entry is left, with no shards, so that a late request cannot make it anew. */
  readonly state: "founding" | "open" | "closing" | "deleted";
  readonly layout: Layout;
  /** A time that had passed when the database was made. A deletion dated before it was meant for another. */
  readonly foundedAt?: Timestamp;
  /** A digest of the splits that the database was made with. */
  readonly splits: string;
  /** Whether some shard has yet to hear of the settings. */
  readonly isUnassigned: boolean;
  /** Whether the registry has yet to hear that the database exists, or no longer does. */
  readonly isUnlisted: boolean;
  /** No shard's id is ever used twice, even by a later database of the same name. */
  readonly nextShard: number;
  readonly plan: Plan | null;
  /** The latest of those that a change of members has replaced. */
  readonly formerCoordinators: readonly Address[];
  /** The former coordinators of deleted databases that have yet to be told to erase themselves. */
  readonly unclosed?: readonly Address[];
}

/** What a directory stores: its database's entry, or where to find it. */
export class Catalog {
  readonly #slate: Slate;
  readonly #entries: DurableMap<CatalogEntry>;
  readonly #onSave: (entry: CatalogEntry) => void;
  #forwarding: Jurisdiction | null;

  /** `onSave` runs in the same turn as each change, so that no work is ever stored without an alarm to see it done. */
  constructor(storage: Storage, onSave: (entry: CatalogEntry) => void) {
    this.#onSave = onSave;
    migrate(storage.sql, DIRECTORY_MIGRATIONS);
    this.#slate = new Slate(storage);
    this.#entries = new DurableMap(storage, this.#slate, "entries");
    this.#forwarding = this.#slate.section<Jurisdiction>("forwarding", () => JSON.stringify(this.#forwarding)) ?? null;
  }

  get entry(): CatalogEntry | undefined {
    return this.#entries.get("");
  }

  get forwarding(): Jurisdiction | null {
    return this.#forwarding;
  }

  save(entry: CatalogEntry): void {
    this.#entries.set("", entry);
    this.#slate.touch();
    this.#onSave(entry);
  }

  forwardTo(jurisdiction: Jurisdiction): void {
    this.#forwarding = jurisdiction;
    this.#slate.touch();
  }

  /** Before an answer that would do harm if this instance had been replaced. */
  fence(): void {
    this.#slate.touch();
  }
}
