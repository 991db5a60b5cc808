import { quote, TidemarkError } from "../model/errors.ts";
import { LIMITS, TUNING, type Tuning } from "../model/limits.ts";

/** The Worker variables that Tidemark reads. */
export interface Variables {
  /** The root token of the HTTP API. */
  TIDEMARK_TOKEN?: string;
  /** ε: how far a host's clock is assumed to be from true time. */
  TIDEMARK_CLOCK_EPSILON_MS?: string | number;
  /** `/v1/time` endpoints to take the time from, separated by commas. */
  TIDEMARK_TIME_SOURCES?: string;
  /** The size at which a shard starts to refuse puts. */
  TIDEMARK_SHARD_LIMIT_MB?: string | number;
}

export interface Settings {
  readonly rootToken: string | undefined;
  readonly epsilonMs: number;
  readonly timeSources: readonly URL[];
  readonly tuning: Tuning;
}

const MiB = 1024 * 1024;

export function parseSettings(variables: Variables): Settings {
  const shardMb = numberIn(variables, "TIDEMARK_SHARD_LIMIT_MB", 1, TUNING.shardBytes / MiB);
  return {
    // A secret that was piped in often ends with a newline, which no header can carry.
    rootToken: String(variables.TIDEMARK_TOKEN ?? "").trim() || undefined,
    epsilonMs: numberIn(variables, "TIDEMARK_CLOCK_EPSILON_MS", 0, LIMITS.epsilonMs) ?? LIMITS.epsilonMsDefault,
    timeSources: parseSources(String(variables.TIDEMARK_TIME_SOURCES ?? "")),
    tuning: shardMb === undefined ? TUNING : { ...TUNING, shardBytes: shardMb * MiB },
  };
}

export function misconfigured(message: string): TidemarkError {
  return new TidemarkError("misconfigured", message);
}

function numberIn(variables: Variables, name: keyof Variables, least: number, most: number): number | undefined {
  const text = String(variables[name] ?? "").trim();
  if (text === "") return undefined;
  const number = Number(text);
  if (number >= least && number <= most) return number;
  throw misconfigured(`${name}: expected a number from ${least} to ${most}, not ${quote(text)}`);
}

function parseSources(text: string): URL[] {
  const entries = text.split(/[\s,]+/).filter(Boolean);
  if (entries.length > LIMITS.timeSources) {
    throw misconfigured(`TIDEMARK_TIME_SOURCES: ${entries.length} sources is over the limit of ${LIMITS.timeSources}`);
  }
  // The messages give a position and not the URL, which may hold a token.
  return entries.map((entry, index) => {
    const subject = `TIDEMARK_TIME_SOURCES: source ${index + 1}`;
    if (!/^https?:\/\//.test(entry) || !URL.canParse(entry))
      throw misconfigured(`${subject} is not an http or https URL`);
    if (entries.indexOf(entry) < index)
      throw misconfigured(`${subject} is listed twice, which would give it two votes`);
    return new URL(entry);
  });
}
