import { quote, TidemarkError } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import { TUNING, type Tuning } from "../../engine/host/tuning.ts";

/** The Worker variables that Tidemark reads. */
export interface Variables {
  /** The root token of the HTTP API. */
  TIDEMARK_TOKEN?: string;
  /** A second root token that is honoured, for the time of a rotation. */
  TIDEMARK_TOKEN_PREVIOUS?: string;
  /** The origins whose pages may call the API, separated by commas, or "*". */
  TIDEMARK_CORS_ORIGINS?: string;
  /** ε: how far a host's clock is assumed to be from true time. */
  TIDEMARK_CLOCK_EPSILON_MS?: string | number;
  /** `/v1/time` endpoints to take the time from, separated by commas. */
  TIDEMARK_TIME_SOURCES?: string;
  /** The size at which a shard starts to refuse puts. */
  TIDEMARK_SHARD_LIMIT_MB?: string | number;
}

export const VARIABLES: readonly (keyof Variables)[] = [
  "TIDEMARK_TOKEN",
  "TIDEMARK_TOKEN_PREVIOUS",
  "TIDEMARK_CORS_ORIGINS",
  "TIDEMARK_CLOCK_EPSILON_MS",
  "TIDEMARK_TIME_SOURCES",
  "TIDEMARK_SHARD_LIMIT_MB",
];

export interface Settings {
  /** The one that signs comes first. */
  readonly rootTokens: readonly string[];
  readonly corsOrigins: readonly string[];
  readonly epsilonMs: number;
  readonly timeSources: readonly URL[];
  readonly tuning: Tuning;
}

const MiB = 1024 * 1024;

export function parseSettings(variables: Variables): Settings {
  const shardMb = numberIn(variables, "TIDEMARK_SHARD_LIMIT_MB", 1, TUNING.shardBytes / MiB);
  // A secret that was piped in often ends with a newline, which no header can carry.
  const tokens = [variables.TIDEMARK_TOKEN, variables.TIDEMARK_TOKEN_PREVIOUS].map((text) => String(text ?? "").trim());
  return {
    rootTokens: tokens[0] === "" ? [] : tokens.filter(Boolean),
    corsOrigins: listIn(variables.TIDEMARK_CORS_ORIGINS).map(parseOrigin),
    epsilonMs: numberIn(variables, "TIDEMARK_CLOCK_EPSILON_MS", 0, LIMITS.epsilonMs) ?? LIMITS.epsilonMsDefault,
    timeSources: parseSources(listIn(variables.TIDEMARK_TIME_SOURCES)),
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

function listIn(text: string | undefined): string[] {
  return String(text ?? "")
    .split(/[\s,]+/)
    .filter(Boolean);
}

function parseOrigin(text: string): string {
  const origin = text.toLowerCase().replace(/\/$/, "");
  if (origin === "*" || /^[a-z][a-z0-9+.-]*:\/\/[^/*?#@]+$/.test(origin)) return origin;
  throw misconfigured(`TIDEMARK_CORS_ORIGINS: expected "*" or origins such as https://example.com, not ${quote(text)}`);
}

function parseSources(entries: readonly string[]): URL[] {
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
