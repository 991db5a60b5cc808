import type { Sql } from "../../src/engine/host/host.ts";

/** Counts what an object has stored, wherever it keeps it. Whatever it has no table for counts as none. */
export function backlogOf(sql: Pick<Sql, "query">) {
  const tables = sql.query<{ name: string }>("SELECT name FROM sqlite_master").map(({ name }) => name);
  const count = (table: string, what = "*", where = "1") =>
    tables.includes(table)
      ? (sql.query<{ n: number }>(`SELECT count(${what}) AS n FROM ${table} WHERE ${where}`)[0]?.n ?? 0)
      : 0;
  const [slate] = tables.includes("slate") ? sql.query<{ body: string }>("SELECT body FROM slate") : [];
  const sections = JSON.parse(slate?.body ?? "{}");
  const entries = (section: string): number =>
    (sections[section]?.length ?? 0) + count("overflow", "DISTINCT name", `section = '${section}'`);
  const packed = (log: string): number => (sections[log]?.items.length ?? 0) + count(log);
  return {
    tables: tables.filter((name) => !name.includes("group_")).length,
    votes: entries("votes") + count("cells", "*", "name = '_vote'"),
    decisions: entries("standings"),
    overflow: count("overflow"),
    versions: count("versions"),
    memos: packed("receipts") + packed("finished"),
    garbage: packed("writes") + count("expiries"),
  };
}
