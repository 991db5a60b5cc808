/* The progress check: recovery can finish from every reachable state. */

hidden byte left_unfinished, left_locked;
hidden byte firstUp, leader, peer, ballotRound, verdict;

#define HOLDS_VOTE(s) site[s].vote

/* Site.#lead with no faults. It takes answers in the order of the seats, and needs a majority like any other. */
inline leadCalmly() {
  lead(leader, SPARE);
  for (ballotRound : 0 .. 1) {
    for (peer : firstUp .. SITES - 1) {
      if
      :: peer != leader && verdict == NONE && ballot[SPARE].agreed < NEEDED ->
        answerBallot(peer, SPARE, ballotRound == 1);
        count(peer, SPARE);
        WHEN(reply == COMMIT || reply == ABORT, verdict = reply)
      :: else -> skip
      fi
    }
    if
    :: ballot[SPARE].agreed == NEEDED && ballotRound == 0 -> propose(leader, SPARE)
    :: ballot[SPARE].agreed == NEEDED && ballotRound == 1 -> verdict = ballot[SPARE].proposal
    :: else -> break
    fi
  }
  skip
}

/* Every message in flight is lost. Then the sites from `firstUp` on each run Recovery.#finish or Site.recover once. */
inline recoverCalmly() {
  for (leader : firstUp .. SITES - 1) { crash(leader) }
  for (leader : firstUp .. SITES - 1) {
    if
    :: site[leader].vote && firstUp == COORDINATOR -> answerInquiry(); WHEN(reply != NONE, act(leader, reply))
    :: else -> skip
    fi;
    verdict = NONE;
    if
    :: UNDECIDED(leader) && !ballot[SPARE].polled -> leadCalmly(); WHEN(verdict != NONE, act(leader, verdict))
    :: else -> WHEN(site[leader].outcome, verdict = COMMIT)
    fi;
    for (peer : firstUp .. SITES - 1) { WHEN(verdict != NONE && peer != leader, hear(peer, verdict)) }
    WHEN(site[leader].outcome && firstUp == COORDINATOR, forget(leader); site[leader].lingers = 0)
  }
  observe()
}

#define ZERO(field, at) site[ix].field = 0

/* Back to the initial state, so that a calm run adds no states to the search. */
inline startOver() {
  for (ix : 0 .. SITES - 1) { FIELDS(ZERO) }
  for (ix : 0 .. SPARE) {
    ballot[ix].polled = 0; ballot[ix].proposal = NONE; ballot[ix].open = 0; ballot[ix].agreed = 0; ballot[ix].latest = NONE
  }
  voting = 1; refused = 0; committed = 0; aborted = 0; presumed = 0; forgetSent = 0
}

/* From every reachable state, faults stop: with every site back, or under 3PC with the coordinator gone for good. */
active proctype progress() {
  do
  :: atomic {
      if
#ifndef COORDINATOR_GONE
      :: firstUp = COORDINATOR
#endif
#if PHASES == 3 || defined(COORDINATOR_GONE)
      :: firstUp = COORDINATOR + 1
#endif
      fi;
      skip;
      d_step {
        recoverCalmly();
        left_locked = SOME_PARTICIPANT(HOLDS_VOTE);
        left_unfinished = firstUp == COORDINATOR && !(IS_CLEAN(COORDINATOR) && EVERY_PARTICIPANT(IS_CLEAN));
        assert(!left_locked);
        assert(!left_unfinished);
        startOver()
      }
    }
  od
}
