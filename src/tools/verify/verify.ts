import { type ErrorCode, messageOf } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import { Channel } from "../../client/channel.ts";
import { connect, transportFor } from "../../client/connect.ts";
import { Database } from "../../client/database.ts";
import { baseOf } from "../../client/http-transport.ts";
import { sleep } from "../../runtime/runtime.ts";
import { systemRuntime as runtime } from "../../runtime/system.ts";
import { httpSource } from "../../server/http-time-source.ts";
import { check, type HistoryEvent } from "../check/index.ts";
import { type ClockReport, type ClockSample, surveyClocks } from "./clock-survey.ts";
import { ListAppend } from "./list-append.ts";

export interface VerifyOptions {
  readonly url: string;
  readonly token: string;
  readonly seconds: number;
  readonly clients: number;
  readonly shards: number;
  /** Ends the workload early. What was recorded so far is still checked. */
  readonly signal?: AbortSignal;
}

export interface Verification {
  readonly database: string;
  readonly transactions: { readonly ok: number; readonly fail: number; readonly info: number };
  readonly errors: Partial<Record<ErrorCode, number>>;
  readonly verdict: "valid" | "invalid" | "undecided";
  readonly explanation: readonly string[];
  readonly clocks: ClockReport;
  readonly history: readonly HistoryEvent[];
}

const LISTS_PER_SHARD = 3;
const MOST_SAMPLES = 1000;
const MOST_TRANSACTIONS = 200_000;
const CHECK_TIMEOUT_MS = 120_000;
/** Long enough for any transaction, and short enough that the scratch data is soon gone. */
const RETENTION_MS = 60_000;

/** Runs transactions against a live deployment, in a new database, and checks what its clients were told. */
export async function verify(options: VerifyOptions): Promise<Verification> {
  const { url, token, seconds, clients, shards, signal } = options;
  const database = `verify-${crypto.randomUUID().slice(0, 13)}`;
  const open = (): Database => connect({ url, token, database });
  const prefixes = Array.from({ length: shards * LISTS_PER_SHARD }, (_, index) => String(1000 + index));
  const splits = prefixes.filter((_, index) => index > 0 && index % LISTS_PER_SHARD === 0);
  const channel = new Channel(transportFor({ url, token, database }), runtime, LIMITS.timeoutMsDefault);
  const admin = new Database(channel, runtime, {});
  await admin.configure({ splits, retentionMs: RETENTION_MS });

  const lists = new ListAppend(prefixes, runtime.random);
  const { events: history, counts: transactions } = lists.recorder;
  const errors: Verification["errors"] = {};
  const endMs = performance.now() + seconds * 1000;
  const isOver = (): boolean =>
    performance.now() >= endMs || history.length >= 2 * MOST_TRANSACTIONS || signal?.aborted === true;
  const work = async (client: number): Promise<void> => {
    const db = open();
    do {
      const failure = await lists.step(db, client);
      if (failure === undefined) continue;
      errors[failure.code] = (errors[failure.code] ?? 0) + 1;
      if (failure.status === 401 || failure.status === 403) throw failure;
    } while (!isOver());
  };
  const [samples] = await Promise.all([
    sampleClocks(options, isOver),
    ...Array.from({ length: clients }, (_, client) => work(client)),
  ]);
  await lists.readAll(admin, clients);
  // `admin.drop` would date its request by the very clocks that are in question.
  await channel.dropUndated();

  const level = { model: "list-append", consistency: "strict-serializable", timeoutMs: CHECK_TIMEOUT_MS } as const;
  const { verdict, explanation } = check(history, level);
  return { database, transactions, errors, verdict, explanation, clocks: surveyClocks(samples), history };
}

async function sampleClocks({ url, token, seconds }: VerifyOptions, isOver: () => boolean): Promise<ClockSample[]> {
  const address = new URL(`${baseOf(url)}/v1/time`);
  address.username = encodeURIComponent(token.trim());
  const source = httpSource(address);
  const nowMs = (): number => performance.timeOrigin + performance.now();
  const samples: ClockSample[] = [];
  let lastError: unknown;
  do {
    const sentMs = nowMs();
    try {
      const { earliest, latest } = await source.ask();
      samples.push({ sentMs, earliest, latest, returnedMs: nowMs() });
    } catch (error) {
      lastError = error;
    }
    await sleep(runtime, Math.max(50, (seconds * 1000) / MOST_SAMPLES));
  } while (!isOver());
  if (samples.length === 0) throw new Error(`cannot read ${source.name}: ${messageOf(lastError)}`);
  return samples;
}
