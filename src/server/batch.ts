import type { TidemarkError } from "../api/errors.ts";
import { LIMITS } from "../api/limits.ts";
import type { CommitRequest, ReadRequest, ReadResult } from "../api/requests.ts";
import type { BatchResponse, CommitResult, WireSnapshot } from "../api/wire.ts";
import type { Fetch } from "../engine/gateway/budget.ts";

/** The room kept in a batch's answer for one response's status or error, and for one result of a commit. */
const RESPONSE_BYTES = 2048;
const RESULT_BYTES = 18;

/** How a batch has each of its requests done. */
export interface BatchServer {
  parse(item: unknown): ReadRequest | CommitRequest;
  commit(request: CommitRequest): Promise<CommitResult>;
  read(request: ReadRequest, maxBytes: number): Promise<ReadResult>;
  toWire(request: ReadRequest, result: ReadResult): WireSnapshot;
  explain(error: unknown): TidemarkError;
}

/** Runs independent requests side by side, so that their messages share calls. */
export function runBatch(
  server: BatchServer,
  items: readonly unknown[],
  runReads: (reads: readonly Fetch[], budget: number) => Promise<unknown>,
  onResponse: (index: number, response: BatchResponse) => void,
): Promise<unknown> {
  const commits: Promise<void>[] = [];
  const reads: Fetch[] = [];
  let budget = LIMITS.answerBytes - items.length * RESPONSE_BYTES;

  for (const [index, item] of items.entries()) {
    const succeed = (body: WireSnapshot | CommitResult): void => onResponse(index, { status: 200, body });
    const fail = (error: TidemarkError): void =>
      onResponse(index, { status: error.status, body: { error: error.toJSON() } });
    try {
      const request = server.parse(item);
      if ("writes" in request) {
        budget -= request.writes.length * RESULT_BYTES;
        commits.push(server.commit(request).then(succeed, (error: unknown) => fail(server.explain(error))));
      } else {
        reads.push(fetchOf(server, request, succeed, fail));
      }
    } catch (error) {
      fail(server.explain(error));
    }
  }
  return Promise.all([...commits, runReads(reads, budget)]);
}

function fetchOf(
  server: BatchServer,
  request: ReadRequest,
  succeed: (body: WireSnapshot) => void,
  fail: (error: TidemarkError) => void,
): Fetch {
  return async (maxBytes, isLastTry) => {
    try {
      const result = await server.read(request, maxBytes);
      if (result.cut && !isLastTry) return { bytes: 0, cut: true };
      succeed(server.toWire(request, result));
      return { bytes: result.bytes, cut: false };
    } catch (thrown) {
      const error = server.explain(thrown);
      const cut = !isLastTry && error.code === "too_large";
      if (!cut) fail(error);
      return { bytes: 0, cut };
    }
  };
}
