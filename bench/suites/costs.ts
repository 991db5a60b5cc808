/** What each operation would be billed for, with all the clean-up that it leaves behind. */
import { sender } from "../http.ts";
import type { Lab } from "../lab.ts";
import { type Contender, measure } from "../measure.ts";
import type { Cell } from "../report.ts";
import { additions, TidemarkStore } from "../stores.ts";
import { interactively, subjectOf, WORKLOADS } from "./baselines.ts";

type Counts = Record<"calls" | "commits" | "rowsWritten" | "rowsRead", number>;

/** Dollars for a million of each, on the paid plan and past its allowances, as Cloudflare listed them in 2026. */
const PRICES = { calls: 0.15, rowsWritten: 1, rowsRead: 0.001 };

const TARGET_ROWS: Record<string, number> = { put: 3, transfer: 7 };

/** Returns a function that gives the cost of each of some operations, made since it was last called. */
export async function meterAt(url: string): Promise<(operations: number) => Promise<Counts & { dollars: number }>> {
  const settle = (): Promise<Counts> => sender(url)("POST", "/settle");
  let last = await settle();
  return async (operations) => {
    const [before, after] = [last, await settle()];
    last = after;
    const each = (figure: keyof Counts): number => (after[figure] - before[figure]) / operations;
    const counts = {
      calls: each("calls"),
      commits: each("commits"),
      rowsWritten: each("rowsWritten"),
      rowsRead: each("rowsRead"),
    };
    return {
      ...counts,
      dollars:
        PRICES.calls * counts.calls + PRICES.rowsWritten * counts.rowsWritten + PRICES.rowsRead * counts.rowsRead,
    };
  };
}

export async function costs(lab: Lab): Promise<void> {
  const { url } = await lab.metered();
  const subject = await subjectOf((table) => new TidemarkStore(url, table));
  const { bank } = subject;
  const { db } = bank.store;
  const plain = Object.entries(WORKLOADS).map(([name, run]) => ({ name, operation: () => run(subject) }));
  const contenders: Contender[] = [
    ...plain,
    { name: "transfer, 3PC", operation: () => bank.add(bank.transfer(), (amounts) => bank.store.add(amounts, "3pc")) },
    {
      name: "transfer, client, 512 in flight",
      operation: () => bank.add(bank.transfer(), (amounts) => db.commit({ writes: additions(amounts) })),
      inFlight: 512,
    },
    { name: "interactive transfer, client", operation: () => bank.add(bank.transfer(), interactively(db)) },
    ...plain
      .filter(({ name }) => name in TARGET_ROWS)
      .map((each) => ({ ...each, name: `${each.name}, alone`, inFlight: 1 })),
  ];

  const rows: Cell[][] = [];
  const costOf = await meterAt(url);
  for (const contender of contenders) {
    const { count } = await measure(contender, 2 * lab.pace.seconds);
    const { calls, commits, rowsWritten, rowsRead, dollars } = await costOf(count);
    rows.push([contender.name, calls, commits, rowsWritten, rowsRead, dollars]);
    const atMost = TARGET_ROWS[contender.name];
    if (atMost)
      lab.report.targets.push({ measure: `rows written for a ${contender.name}`, value: rowsWritten, atMost });
  }
  await bank.audit();
  const header = ["Workload", "Object calls", "Durable commits", "Rows written", "Rows read", "$ a million"];
  lab.report.table("For each operation, clean-up included", header, rows);
}
