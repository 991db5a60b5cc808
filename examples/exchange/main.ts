/** `npm run example:exchange`: trades against moving prices on a throw-away instance, and audits the books. */
import { setTimeout as sleep } from "node:timers/promises";
import { TidemarkError } from "tidemark";
import { startTidemark } from "tidemark/testing";
import { audit, openMarket, publishTick, SYMBOLS, swap, TRADERS } from "./exchange.ts";

const SWAPS_EACH = 10;

const { db, stop } = await startTidemark();
try {
  await openMarket(db);
  let [ticks, isOpen] = [0, true];
  const market = (async () => {
    for (; isOpen; await sleep(50)) await publishTick(db, ++ticks);
  })();

  const trade = async (trader: string): Promise<void> => {
    for (let count = 0; count < SWAPS_EACH; count++) {
      const [sell = "", buy = ""] = SYMBOLS.toSorted(() => Math.random() - 0.5);
      await swap(db, trader, sell, buy, Math.ceil(20 * Math.random())).catch((error: unknown) => {
        if (!(error instanceof TidemarkError && error.code === "out_of_bounds")) throw error;
        console.log(`refused: ${error.message}`);
      });
    }
  };
  await Promise.all(TRADERS.map(trade)).finally(() => {
    isOpen = false;
  });
  await market;

  const { trades, faults } = await audit(db);
  console.log(
    `${trades} trades over ${ticks} ticks: ${faults.join("; ") || "the books balance, and every price was current"}`,
  );
  process.exitCode = faults.length > 0 ? 1 : 0;
} finally {
  await stop();
}
