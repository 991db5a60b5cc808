/** All that the commands print goes through here, so that no stored text reaches a terminal as a control sequence. */
import { once } from "node:events";
import { printable } from "../../api/errors.ts";
import type { Timestamp } from "../../api/time.ts";

/** The command line, or the environment, asks for something that cannot be done. */
export class UsageError extends Error {}

const REDRAW_MS = 100;
let progress = { isShown: false, atMs: 0 };

/** Waits for a slow reader, so that a long list is not held in memory. Escaping JSON leaves its meaning as it was. */
export async function print(...fields: string[]): Promise<void> {
  clearProgress();
  if (!process.stdout.write(`${fields.map(printable).join("\t")}\n`)) await once(process.stdout, "drain");
}

/** Prints `data` with --json, and `text` without. */
export function report({ json }: { json?: true }, data: unknown, text: string): Promise<void> {
  return print(json ? JSON.stringify(data) : text);
}

export function warn(message: string): void {
  clearProgress();
  console.error(`tidemark: ${printable(message)}`);
}

export async function printTable(rows: readonly (readonly unknown[])[]): Promise<void> {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell ?? "-"))));
  const widths = (cells[0] ?? []).map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0)));
  for (const row of cells)
    await print(
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    );
}

/** One line that is redrawn, and only on a terminal. */
export function showProgress(action: string, count: number, total?: number): void {
  if (!process.stderr.isTTY || performance.now() - progress.atMs < REDRAW_MS) return;
  progress = { isShown: true, atMs: performance.now() };
  const share = total ? ` of ${total} (${Math.floor((100 * count) / total)}%)` : "";
  process.stderr.write(`\r${action}: ${count}${share}\x1b[K`);
}

export function clearProgress(): void {
  if (progress.isShown) process.stderr.write("\r\x1b[K");
  progress.isShown = false;
}

export function dateOf(at: Timestamp): string {
  return new Date(at / 1000).toISOString();
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
