import { invalid, quote } from "./errors.ts";

const DATABASE_NAME = /^[a-z0-9][a-z0-9_-]{0,62}$/;

export function checkDatabaseName(name: unknown): string {
  if (typeof name === "string" && DATABASE_NAME.test(name)) return name;
  const shown = typeof name === "string" ? quote(name) : String(name);
  throw invalid(
    `database: ${shown} is not a name; use 1 to 63 of a-z, 0-9, "_" and "-", starting with a letter or digit`,
  );
}
