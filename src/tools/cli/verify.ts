import { closeSync, openSync, writeFileSync } from "node:fs";
import { Command } from "commander";
import { messageOf, printable } from "../../api/errors.ts";
import { type Verification, verify } from "../verify/verify.ts";
import { wholeNumber } from "./arguments.ts";
import { EXIT_CODES } from "./exit-codes.ts";
import { findServer, type ServerFlags, withServer } from "./target.ts";
import { userPath } from "./user-path.ts";

interface Flags extends ServerFlags {
  seconds: number;
  clients: number;
  shards: number;
  history?: string;
  json?: true;
}

export function verifyCommand(): Command {
  return withServer(new Command("verify"))
    .summary("test a live deployment's transactions and clocks")
    .description(
      "Run transactions against a live deployment in a scratch database, check that they were strictly serializable, and report the clock offsets seen.",
    )
    .option("--seconds <n>", "how long to run", wholeNumber(1, 3600), 10)
    .option("--clients <n>", "how many clients run at once", wholeNumber(1, 256), 8)
    .option("--shards <n>", "how many shards the scratch database has", wholeNumber(1, 64), 4)
    .option("--history <file>", "save the history, for tidemark check --model list-append")
    .option("--json", "print the report as JSON")
    .addHelpText("after", "\nExits 0 if all is well, 1 if a guarantee or ε was broken, 2 on an error, 3 if undecided.")
    .action(async (flags: Flags) => {
      process.exitCode = await run(flags).catch((error: unknown) => {
        console.error(`tidemark verify: ${printable(messageOf(error))}`);
        return EXIT_CODES.unusable;
      });
    });
}

async function run(flags: Flags): Promise<number> {
  const { history: path, json, seconds, clients, shards } = flags;
  const server = findServer(flags);
  // Opened first, so that a bad path does not cost a long run its history.
  const file = path === undefined ? undefined : openSync(userPath(path), "w");
  const interrupt = new AbortController();
  process.once("SIGINT", () => interrupt.abort());

  const { history, ...report } = await verify({ ...server, seconds, clients, shards, signal: interrupt.signal });
  if (file !== undefined) {
    writeFileSync(file, history.map((event) => `${JSON.stringify(event)}\n`).join(""));
    closeSync(file);
  }
  console.log(json ? JSON.stringify(report) : describe(report).map(printable).join("\n"));
  return EXIT_CODES[report.clocks.gapMs > 0 ? "invalid" : report.verdict];
}

function describe(report: Omit<Verification, "history">): string[] {
  const { database, transactions, errors, verdict, explanation, clocks } = report;
  const ms = (value: number): string => `${value.toFixed(1)} ms`;
  const { least, median, most } = clocks.offsetMs;
  const findings = { valid: "strictly serializable", invalid: "NOT strictly serializable", undecided: "undecided" };
  return [
    `Database      ${database}, now deleted`,
    `Transactions  ${transactions.ok} finished, ${transactions.fail} failed, ${transactions.info} in doubt`,
    ...Object.entries(errors).map(([code, count]) => `              ${count} × ${code}`),
    `History       ${findings[verdict]}`,
    ...(verdict === "valid" ? [] : explanation.map((line) => `              ${line}`)),
    `Clock offset  ${ms(median)} from this machine's (${ms(least)} to ${ms(most)} in ${clocks.readings} readings)`,
    clocks.gapMs > 0
      ? `ε             ${ms(clocks.epsilonMs)} is TOO SMALL: two readings were ${ms(clocks.gapMs)} short of overlapping`
      : `ε             ${ms(clocks.epsilonMs)} fits every reading; an excess under ${ms(clocks.fastestRoundTripMs)}, the round trip, cannot be seen`,
  ];
}
