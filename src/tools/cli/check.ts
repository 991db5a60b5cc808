import { constants } from "node:buffer";
import { writeFileSync } from "node:fs";
import { Command, InvalidArgumentError, Option } from "commander";
import { printable } from "../../api/errors.ts";
import { DEFAULT_TIMEOUT_MS, validateOptions } from "../check/check.ts";
import {
  type CheckOptions,
  type CheckResult,
  check,
  HistoryError,
  LEVELS,
  type Level,
  MODELS,
  type ModelName,
  parseHistory,
  renderTimeline,
} from "../check/index.ts";
import { contentOf, FileError, readWhole } from "../files/input.ts";
import { EXIT_CODES } from "./exit-codes.ts";
import { openInput } from "./input.ts";
import { userPath } from "./user-path.ts";

interface Flags {
  readonly model: ModelName;
  readonly consistency?: Level;
  readonly witness?: boolean;
  readonly html?: string;
  readonly timeout: number;
}

const FILE_PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: "no such file or directory",
  EISDIR: "this is a directory",
  EACCES: "permission denied",
};

export function checkCommand(): Command {
  const model = new Option("-m, --model <model>", "what the operations act on").choices(MODELS).makeOptionMandatory();
  const level = new Option("-c, --consistency <level>", "the level to hold it to; without it, report on each");
  return new Command("check")
    .description("judge recorded histories, of any store, against a consistency level")
    .argument("<file...>", "histories in JSON, in EDN or as Jepsen logs, gzipped or not; - is standard input")
    .addOption(model)
    .addOption(level.choices(LEVELS))
    .option("--witness", "print an order that explains a valid history")
    .option("--html <file>", "write a page with a timeline of each counterexample")
    .option("--timeout <seconds>", "how long to try each file and level", parseSeconds, DEFAULT_TIMEOUT_MS / 1000)
    .addHelpText("after", "\nExits 0 if all are valid, 1 if any is invalid, 2 for unreadable input, 3 if undecided.")
    .action(run);
}

function parseSeconds(text: string): number {
  if (!/^\d*\.?\d+s?$/.test(text)) throw new InvalidArgumentError("Expected a number of seconds, such as 30 or 0.5.");
  return Number.parseFloat(text);
}

async function run(files: string[], { html, timeout, ...flags }: Flags, command: Command): Promise<void> {
  const options = { ...flags, timeoutMs: Math.round(timeout * 1000) };
  try {
    validateOptions(options);
  } catch (error) {
    command.error(`error: ${(error as RangeError).message}`);
  }
  if (html !== undefined && files.some((file) => userPath(file) === userPath(html))) {
    command.error(`error: --html would overwrite the history ${printable(html)}`);
  }

  const outcomes = new Set<keyof typeof EXIT_CODES>();
  const results: { title: string; result: CheckResult }[] = [];
  const attempt = async (file: string, work: () => unknown) => {
    try {
      await work();
    } catch (error) {
      console.error(printable(`${file}: ${problemOf(error)}`));
      outcomes.add("unusable");
    }
  };
  for (const file of files) {
    await attempt(file, async () => {
      const result = await checkFile(file, options);
      console.log([`${printable(file)}: ${result.verdict}`, ...result.explanation].join("\n  "));
      outcomes.add(result.verdict);
      if (html !== undefined) results.push({ title: file, result });
    });
  }
  if (html !== undefined) await attempt(html, () => writeFileSync(userPath(html), renderTimeline(results)));
  const worst = (["unusable", "invalid", "undecided"] as const).find((outcome) => outcomes.has(outcome));
  process.exitCode = EXIT_CODES[worst ?? "valid"];
}

async function checkFile(file: string, options: CheckOptions): Promise<CheckResult> {
  // A history is parsed as one string.
  const events = parseHistory(await readWhole(contentOf(openInput(file)), constants.MAX_STRING_LENGTH));
  return check(events, options);
}

/** What to tell the user of a history or a file that cannot be used. Any other error is a bug, and is thrown. */
function problemOf(error: unknown): string {
  if (error instanceof HistoryError || error instanceof FileError) return error.message;
  if (error instanceof Error && "code" in error) return FILE_PROBLEMS[String(error.code)] ?? error.message;
  throw error;
}
