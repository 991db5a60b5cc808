import { decodeSession, encodeSession, mergeSessions, type Session } from "../api/session.ts";
import type { Timestamp } from "../api/time.ts";
import type { WireRead } from "../api/wire.ts";

/** The session that a client carries. Answers may come in any order, so each one's token is merged in. */
export class SessionState {
  /** What reads ask for unless they say otherwise. It is undefined for a database that was not opened as a session. */
  readonly level: Pick<WireRead, "consistency" | "maxStalenessMs"> | undefined;
  #session: Session | undefined;

  constructor(level?: SessionState["level"]) {
    this.level = level;
  }

  /** Empty until something has been read or written. */
  get token(): string {
    return this.#session === undefined ? "" : encodeSession(this.#session);
  }

  /** The latest version that it has written or seen, or 0. */
  get latest(): Timestamp {
    return this.#session?.latest ?? 0;
  }

  merge(token: string | undefined): void {
    if (token === undefined || token === "") return;
    const session = decodeSession(token);
    this.#session = this.#session === undefined ? session : mergeSessions(this.#session, session);
  }
}
