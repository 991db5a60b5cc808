import type { Seat } from "../../api/status.ts";
import type { Host } from "../host/host.ts";
import { isMajority } from "./raft.ts";
import { askMember } from "./seats.ts";
import type { MemberState } from "./store.ts";

/** Asks the voters, for a candidate that has stored its own vote. It ends with a majority, a later term, or the last answer. */
export function askForVotes(
  host: Host,
  { address, term, point, roster }: MemberState,
  candidate: Seat,
): Promise<{ isWon: boolean; term: number }> {
  const granted = new Set([candidate]);
  return new Promise((resolve) => {
    const count = (): void => {
      if (isMajority(roster.voters, (seat) => granted.has(seat))) resolve({ isWon: true, term });
    };
    const ask = async (seat: Seat): Promise<void> => {
      const answer = await askMember(
        host,
        address,
        seat,
        { kind: "ballot", term, candidate, point },
        host.tuning.patchTimeoutMs,
      );
      if (answer !== undefined && answer.term > term) resolve({ isWon: false, term: answer.term });
      if (answer?.isGranted) granted.add(seat);
      count();
    };
    count();
    void Promise.all(roster.voters.filter((seat) => seat !== candidate).map(ask)).then(() =>
      resolve({ isWon: false, term }),
    );
  });
}
