import type { Sql } from "../host/host.ts";
import type { RegistryMessage } from "../messages/placement.ts";
import type { Answer } from "../messages/protocol.ts";

/** The names of a deployment's databases. A deleted one keeps its row, so that a late message cannot list it again. */
export function answerForRegistry(sql: Sql, message: RegistryMessage): Answer<RegistryMessage> {
  if (message.kind === "list") {
    const statement = "SELECT name FROM databases WHERE name > ? AND is_live ORDER BY name LIMIT ?";
    const rows = sql.query<{ name: string }>(statement, message.after, message.limit);
    return { kind: "names", names: rows.map(({ name }) => name) };
  }
  const statement =
    "INSERT INTO databases VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET epoch = ?2, is_live = ?3 WHERE epoch < ?2";
  sql.query(statement, message.database, message.epoch, Number(message.exists));
  return { kind: "done" };
}

export function isRegistry(sql: Sql): boolean {
  return sql.query("SELECT 1 FROM databases LIMIT 1").length > 0;
}
