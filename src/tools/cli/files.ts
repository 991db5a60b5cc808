/** The commands that move a database to and from files. */

import { createReadStream, createWriteStream, existsSync, realpathSync, statSync } from "node:fs";
import { mkdtemp, open, rename, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { Command, Option } from "commander";
import { TidemarkError } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import type { Timestamp } from "../../api/time.ts";
import { backup } from "../files/backup.ts";
import { type ImportOptions, runImport, surveyImport } from "../files/import.ts";
import { CELL_TYPES } from "../files/import-csv.ts";
import { IMPORT_FORMATS } from "../files/import-formats.ts";
import { FileError } from "../files/input.ts";
import type { Progress } from "../files/loader.ts";
import { NotEmpty, restore } from "../files/restore.ts";
import { parseEncoding, parseTime, TIME_HELP } from "./arguments.ts";
import { dateOf, plural, report, showProgress, UsageError, warn } from "./output.ts";
import { openTarget, type TargetFlags, withTarget } from "./target.ts";
import { userPath } from "./user-path.ts";

export function fileCommands(): Command[] {
  return [importCommand(), backupCommand(), restoreCommand()].map(withTarget);
}

function importCommand(): Command {
  type Flags = TargetFlags & Pick<ImportOptions, "format" | "encoding" | "values"> & { dryRun?: true };
  return new Command("import")
    .description("write the records of a wrangler kv bulk file, JSON Lines, CSV or TSV, after checking them all")
    .argument("<file>", "it may be gzipped; - is standard input")
    .addOption(new Option("--format <format>", "the default is to tell from the content").choices(IMPORT_FORMATS))
    .addOption(
      new Option("--values <type>", "what the value cells of CSV or TSV hold; the default is text").choices(CELL_TYPES),
    )
    .option("--encoding <name>", "of a file that is not UTF-8 or UTF-16, such as windows-1252", parseEncoding)
    .option("--dry-run", "only check the file")
    .action((file: string, flags: Flags) =>
      withFile(file, "to finish, run the import again", async (path, progress) => {
        const { format, encoding, values } = flags;
        const survey = await surveyImport(path, { ...progress, format, encoding, values });
        for (const warning of survey.warnings) warn(warning);
        if (flags.dryRun) return report(flags, survey, `${plural(survey.records, "record")}, all sound`);
        const result = await runImport(openTarget(flags, LIMITS.timeoutMs).channel, path, survey, progress);
        await report(flags, result, `imported ${plural(result.written, "record")}${leftOut(result.expired)}`);
      }),
    );
}

function backupCommand(): Command {
  return new Command("backup")
    .description("save one snapshot of the whole database, while writes go on")
    .argument("<file>", "a name that ends in .gz is compressed; - is standard output")
    .option("--at <time>", `a past snapshot: ${TIME_HELP}`, parseTime)
    .action(async (file: string, flags: TargetFlags & { at?: Timestamp }) => {
      const { channel } = openTarget(flags, LIMITS.timeoutMs);
      const options = {
        signal: interruption(),
        onProgress: showProgress,
        at: flags.at,
        isCompressed: /\.gz$/i.test(file),
      };
      if (file === "-" && process.stdout.isTTY) throw new UsageError("a backup cannot go to a terminal");
      if (file === "-") return void (await backup(channel, process.stdout, options));
      const path = existsSync(userPath(file)) ? realpathSync(userPath(file)) : userPath(file);
      if (statSync(path, { throwIfNoEntry: false })?.isFile() === false)
        throw new UsageError(`${file} is not a regular file; for a pipe, give -`);
      // An earlier backup of this name stays whole until the new one is.
      const partial = `${path}.${process.pid}.partial`;
      const handle = await open(partial, "wx", 0o600);
      try {
        const result = await backup(channel, handle.createWriteStream({ flush: true }), options);
        await rename(partial, path);
        await report(
          flags,
          result,
          `saved ${plural(result.count, "key")} as of ${dateOf(result.at)} (version ${result.at})`,
        );
      } finally {
        await handle.close();
        await rm(partial, { force: true });
      }
    });
}

function restoreCommand(): Command {
  type Flags = TargetFlags & { resume?: true; force?: true; replace?: true; settings: boolean };
  return new Command("restore")
    .description("verify a backup, and then write it to an empty database")
    .argument("<file>", "it may be gzipped; - is standard input")
    .addOption(
      new Option("--resume", "finish a restore of this backup that was interrupted").conflicts(["force", "replace"]),
    )
    .addOption(
      new Option("--force", "write over a database that is not empty, and keep its other keys").conflicts("replace"),
    )
    .option("--replace", "delete every key in the database first")
    .option("--no-settings", "leave out the backup's settings, shards, region and jurisdiction")
    .action((file: string, flags: Flags) =>
      withFile(
        file,
        `to finish, run it again${flags.force || flags.replace ? "" : " with --resume"}`,
        async (path, progress) => {
          const occupied = flags.resume ? "resume" : flags.force ? "overwrite" : flags.replace ? "replace" : "refuse";
          const { channel } = openTarget(flags, LIMITS.timeoutMs);
          const result = await restore(channel, path, { ...progress, occupied, hasSettings: flags.settings }).catch(
            (error: unknown) => {
              throw error instanceof NotEmpty
                ? new NotEmpty(`${error.message}; see --resume, --force and --replace`)
                : error;
            },
          );
          await report(
            flags,
            result,
            `restored ${plural(result.written + result.skipped, "key")} as of ${dateOf(result.at)}${leftOut(result.expired)}; settings taken from it: ${result.settings}`,
          );
        },
      ),
    );
}

/** A file is read twice, so a pipe is first copied. `advice` is given if the work fails once it has begun to write. */
async function withFile(
  file: string,
  advice: string,
  work: (path: string, progress: Progress) => Promise<void>,
): Promise<void> {
  const stats = file === "-" ? undefined : statSync(userPath(file));
  if (stats?.isDirectory()) throw new UsageError(`${file} is a directory`);
  const folder = stats?.isFile() ? undefined : await mkdtemp(join(tmpdir(), "tidemark-"));
  const path = folder === undefined ? userPath(file) : join(folder, "input");
  const signal = interruption();
  let hasWritten = false;
  const onWrite = (): void => {
    hasWritten = true;
  };
  try {
    if (folder)
      await pipeline(stats ? createReadStream(userPath(file)) : process.stdin, createWriteStream(path), { signal });
    await work(path, { signal, onProgress: showProgress, onWrite });
  } catch (error) {
    if (hasWritten) warn(`the database has been changed in part; ${advice}`);
    // Sending one batch again by its id is no advice for a whole file.
    if (error instanceof TidemarkError && error.code === "outcome_unknown") throw signal.reason ?? error.cause ?? error;
    throw error instanceof FileError
      ? new FileError(`${file}: ${error.message}${hasWritten ? "" : "; nothing was written"}`)
      : error;
  } finally {
    if (folder) await rm(folder, { recursive: true, force: true });
  }
}

/** The first Ctrl-C lets the command tidy up, and a second ends it at once. */
function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"])
    process.once(name, () => controller.abort(new UsageError("interrupted")));
  return controller.signal;
}

function leftOut(expired: number): string {
  return expired === 0 ? "" : `, leaving out ${expired} that had expired`;
}
