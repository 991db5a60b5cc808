export type Cell = string | number;

export interface Target {
  readonly measure: string;
  readonly value: number;
  readonly atLeast?: number;
  readonly atMost?: number;
}

export function format(cell: Cell): string {
  if (typeof cell === "string") return cell;
  const digits = Math.abs(cell) >= 100 || Number.isInteger(cell) ? 0 : Math.abs(cell) >= 10 ? 1 : 2;
  return cell.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** Prints tables as Markdown, and keeps the figures that have a target for the end. */
export class Report {
  readonly targets: Target[] = [];

  table(title: string, header: readonly string[], rows: readonly (readonly Cell[])[]): void {
    const cells = [header, ...rows.map((row) => row.map(format))];
    const widths = header.map((_, column) => Math.max(3, ...cells.map((row) => row[column]?.length ?? 0)));
    const line = (row: readonly string[]): string =>
      `| ${widths.map((width, column) => (row[column] ?? "")[column === 0 ? "padEnd" : "padStart"](width)).join(" | ")} |`;
    const rule = widths.map((width, column) => (column === 0 ? "-".repeat(width) : `${"-".repeat(width - 1)}:`));
    console.log([`\n${title}\n`, line(header), line(rule), ...cells.slice(1).map(line)].join("\n"));
  }

  summary(): void {
    if (this.targets.length === 0) return;
    const rows = this.targets.map(({ measure, value, atLeast = 0, atMost = Number.POSITIVE_INFINITY }) => [
      measure,
      value,
      atLeast > 0 ? `≥ ${atLeast}` : `≤ ${atMost}`,
      value >= atLeast && value <= atMost ? "met" : "MISSED",
    ]);
    this.table("Targets", ["Measure", "Result", "Target", ""], rows);
  }
}
