/** `tidemark/testing`: the real Worker, on loopback, for a program's own tests. */
import { randomUUID } from "node:crypto";
import { type ConnectOptions, connect } from "../../client/connect.ts";
import type { Database } from "../../client/database.ts";
import { checkOptions } from "../../client/options.ts";
import { VARIABLES, type Variables } from "../../server/cloudflare/settings.ts";
import { startServer } from "./server.ts";

export interface TestOptions {
  /** The Worker's variables. The token defaults to a random one, and ε to 0, as there is only one clock. */
  variables?: Variables | undefined;
}

export interface TestInstance extends AsyncDisposable {
  readonly url: string;
  readonly token: string;
  /** The database named "test". */
  readonly db: Database;
  /** Without a name, a new and empty database each time. */
  connect(options?: Partial<ConnectOptions>): Database;
  /** Stops it, and removes its data. */
  stop(): Promise<void>;
}

/**
 * Starts a throw-away Tidemark.
 *
 * @example
 * const { db, stop } = await startTidemark();
 * afterAll(stop);
 */
export async function startTidemark(options: TestOptions = {}): Promise<TestInstance> {
  const given = Object.entries(
    checkOptions(checkOptions(options, ["variables"], "startTidemark").variables ?? {}, VARIABLES, "variables"),
  );
  const variables = {
    TIDEMARK_TOKEN: randomUUID(),
    TIDEMARK_CLOCK_EPSILON_MS: "0",
    ...Object.fromEntries(given.flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]))),
  };
  const token = variables.TIDEMARK_TOKEN;
  const server = await startServer({ variables });
  const { url } = server;
  let stopped: Promise<void> | undefined;
  const stop = (): Promise<void> => {
    stopped ??= server.stop();
    return stopped;
  };
  const open: TestInstance["connect"] = (more) => connect({ url, token, database: `test-${randomUUID()}`, ...more });
  return { url, token, db: open({ database: "test" }), connect: open, stop, [Symbol.asyncDispose]: stop };
}
