/** The commands about a database as a whole. */
import { Argument, Command, Option } from "commander";
import { groupRow, type ShardStatus } from "../../api/status.ts";
import { ACCESSES, type Access, REGIONS, type Region } from "../../api/wire.ts";
import { parseDurationMs } from "./arguments.ts";
import { EXIT_CODES } from "./exit-codes.ts";
import { print, printTable, report, UsageError } from "./output.ts";
import { openTarget, type TargetFlags, withTarget } from "./target.ts";

export function adminCommands(): Command[] {
  return [shards(), status(), token()].map(withTarget);
}

function shards(): Command {
  return new Command("shards")
    .description("show the shards, after splitting, merging or moving one if asked")
    .addArgument(
      new Argument("[change]", "split or merge at a key, or move the shard that holds it").choices([
        "split",
        "merge",
        "move",
      ]),
    )
    .argument("[key]")
    .addArgument(new Argument("[region]", "where to move it").choices(REGIONS))
    .action(
      async (
        change: "split" | "merge" | "move" | undefined,
        key: string | undefined,
        region: Region | undefined,
        flags: TargetFlags,
      ) => {
        if (change !== undefined && key === undefined) throw new UsageError(`${change} needs a key`);
        if ((change === "move") !== (region !== undefined))
          throw new UsageError("a region goes with move, which needs one");
        const { db } = openTarget(flags);
        if (change !== undefined && key !== undefined)
          await (change === "move" ? region && db.move(key, region) : db[change](key));
        const { shards } = await db.status();
        if (flags.json) await print(JSON.stringify({ shards }));
        else
          await printTable([["SHARD", "START", "END", "REGION", "BYTES", "OPS/S", "REPLICAS"], ...shards.map(rowOf)]);
      },
    );
}

function rowOf({ id, start, end, region, bytes, load, replicas }: ShardStatus): unknown[] {
  const copies = replicas.map(({ region, lagMs }) => `${region} (${lagMs === null ? "catching up" : `${lagMs} ms`})`);
  return [id, JSON.stringify(start), end && JSON.stringify(end), region, bytes, load, copies.join(", ") || null];
}

function status(): Command {
  return new Command("status")
    .description("show counts, unfinished transactions, hot keys and groups; exits 1 if an object did not answer")
    .action(async (flags: TargetFlags) => {
      const status = await openTarget(flags).db.status();
      const { shards, commits, aborts, recoveries, unfinished, unfinishedCount, hotKeys, unreachable } = status;
      if (unreachable.length > 0) process.exitCode = EXIT_CODES.refused;
      if (flags.json) return print(JSON.stringify(status));
      const listed = (items: string[]): string => items.join(", ") || "none";
      const counted = (counts: object): string =>
        listed(Object.entries(counts).map(([name, count]) => `${count} ${name}`));
      await printTable([
        ["Database", flags.db],
        ["Shards", shards.length],
        ["Commits", commits],
        ["Aborts", counted(aborts)],
        ["Recoveries", counted(recoveries)],
        ["Hot keys", listed(hotKeys.map(({ key, conflicts }) => `${JSON.stringify(key)} (${conflicts})`))],
        ["Unreachable", listed(unreachable)],
        ["Unfinished", unfinishedCount],
        ...unfinished.map(({ id, site, phase, ageMs, waitingFor }) => [
          "",
          `${id} at ${site}: ${phase}, ${ageMs} ms old, waiting for ${waitingFor}`,
        ]),
      ]);
      if (status.groups.length === 0) return;
      await print("");
      await printTable([["GROUP", "LEADER", "TERM", "OTHER MEMBERS"], ...status.groups.map(groupRow)]);
    });
}

function token(): Command {
  return new Command("token")
    .description("print a new scoped token for the database; it takes the root token")
    .addOption(new Option("--access <access>", "what it may do").choices(ACCESSES).default("read"))
    .option(
      "--prefix <prefix>",
      "confine it to keys with this prefix; may be repeated",
      (prefix, all: string[] = []) => [...all, prefix],
    )
    .option("--ttl <duration>", "how long it lasts (default: 1h)", parseDurationMs)
    .action(async (flags: TargetFlags & { access: Access; prefix?: string[]; ttl?: number }) => {
      const made = await openTarget(flags).db.createToken({
        access: flags.access,
        prefixes: flags.prefix,
        ttlMs: flags.ttl,
      });
      await report(flags, made, made.token);
    });
}
