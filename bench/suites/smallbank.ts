/** SmallBank through `transaction()`, against the same work in SQL inside one plain object. */
import { Bank, below, KEYS, keyOf } from "../data.ts";
import { sender } from "../http.ts";
import type { Lab } from "../lab.ts";
import { Race } from "../measure.ts";
import { type Customer, TRANSACTIONS } from "../smallbank-transactions.ts";
import { type Amounts, baselineStore, TidemarkStore } from "../stores.ts";

type Name = keyof typeof TRANSACTIONS;
type Call = readonly [name: Name, customer: Customer, other: Customer, amount: number];

const CUSTOMERS = KEYS / 2;
const HOT_CUSTOMERS = 100;
const HOT_SHARE = 0.9;

const PERCENTAGES: Record<Name, number> = {
  Amalgamate: 15,
  Balance: 15,
  DepositChecking: 15,
  SendPayment: 25,
  TransactSavings: 15,
  WriteCheck: 15,
};
const MIX = Object.entries(PERCENTAGES).flatMap(([name, percent]) => Array<Name>(percent).fill(name as Name));

/** The hot customers are spread evenly, so that every shard has some. */
const DISTRIBUTIONS: Record<string, () => number> = {
  uniform: () => below(CUSTOMERS),
  skewed: () => (Math.random() < HOT_SHARE ? below(HOT_CUSTOMERS) * (CUSTOMERS / HOT_CUSTOMERS) : below(CUSTOMERS)),
};

const customerOf = (index: number): Customer => ({ savings: keyOf(2 * index), checking: keyOf(2 * index + 1) });

function drawCall(drawCustomer: () => number): Call {
  const name = MIX[below(MIX.length)] ?? "Balance";
  const first = drawCustomer();
  let second = drawCustomer();
  while (second === first) second = drawCustomer();
  const isWithdrawal = name === "TransactSavings" && Math.random() < 0.5;
  return [name, customerOf(first), customerOf(second), (isWithdrawal ? -1 : 1) * (1 + below(100))];
}

export async function smallbank(lab: Lab): Promise<void> {
  const [ours, theirs] = await Promise.all([lab.tidemark(), lab.plainSmallBank()]);
  const [tidemark, plain] = await Promise.all([
    Bank.open(new TidemarkStore(ours.url, "bank")),
    Bank.open(baselineStore(theirs.url, "plain", "bank")),
  ]);
  const send = sender(theirs.url);
  const inTidemark = ([name, ...parameters]: Call): Promise<Amounts> =>
    tidemark.store.db.transaction<Amounts>((tx) => TRANSACTIONS[name](tx, ...parameters));
  const race = await Race.run(
    Object.entries(DISTRIBUTIONS).flatMap(([name, draw]) => [
      { name, operation: async () => tidemark.note(await inTidemark(drawCall(draw))) },
      { name: `${name}: plain`, operation: async () => plain.note(await send("POST", "/transact", drawCall(draw))) },
    ]),
    lab.pace,
  );
  await Promise.all([tidemark.audit(), plain.audit()]);

  lab.report.table(
    `SmallBank through the client. When skewed, ${100 * HOT_SHARE}% of picks fall on ${HOT_CUSTOMERS} customers`,
    ["Customers", "a second", "p50 ms", "p99 ms", "Plain, a second", "÷ plain"],
    Object.keys(DISTRIBUTIONS).map((name) => [
      name,
      ...race.columns(name),
      race.median(`${name}: plain`),
      race.ratio(name, `${name}: plain`),
    ]),
  );
}
