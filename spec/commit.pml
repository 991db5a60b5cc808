/*
 * One attempt at a commit, under 2PC or 3PC, with a coordinator and three participants. This file lists the
 * steps that can happen, in any order. README.md has the options, the abstractions and the bounds.
 */

#ifndef PHASES
#define PHASES 3
#endif
/* How many ballots may be led after PreCommit, by all sites together. */
#ifndef BALLOTS
#define BALLOTS 2
#endif
#if BALLOTS > 5
#error "a ballot is kept in three bits"
#endif

#include "site.pml"

/* The processes have no state of their own. Each offers the steps of one site, or of one site in one ballot. */
#define me (_pid % SITES)

#ifdef COORDINATOR_GONE
/* Its prepares have left, and nothing reaches it or leaves it again. */
#define IS_UP (me != COORDINATOR)
#else
#define IS_UP true
#endif

#ifdef NO_MEMO
#define MAY_VOTE (me != COORDINATOR && !site[me].vote)
#else
#define MAY_VOTE (me != COORDINATOR && !site[me].vote && !site[me].finished)
#endif

#define HAS_IT(s) (s == me || site[s].saidDone)
#ifdef FORGET_EARLY
#define MAY_FORGET (HAS_IT(0) + HAS_IT(1) + HAS_IT(2) + HAS_IT(3) >= SITES - 1)
#else
#define MAY_FORGET (HAS_IT(COORDINATOR) && EVERY_PARTICIPANT(HAS_IT))
#endif

/* The guards of Recovery.#finish and Site.#conclude. */
#ifdef HEED_STALE
#define HEEDS_ANSWERS (site[me].vote || site[me].standing)
#else
#define HEEDS_ANSWERS IN_DOUBT(me)
#endif

inline step() {
  if
  /* A prepare arrives. A no leaves nothing behind, so a second copy may still get a yes. */
  :: d_step { MAY_VOTE -> voteYes(me) }
  :: d_step { MAY_VOTE && voting && !refused -> refused = 1 }
  /* The coordinator has every yes; or it has a no, or has waited long enough. */
  :: d_step { me == COORDINATOR && voting && !refused && EVERY_PARTICIPANT(SAID_YES) -> logCommit() }
  :: d_step { me == COORDINATOR && voting -> stopVoting() }

  /* A decision arrives. */
  :: d_step { committed && (IN_DOUBT(me) || !site[me].saidDone) -> hear(me, COMMIT) }
  :: d_step { aborted && (IN_DOUBT(me) || !site[me].finished) -> hear(me, ABORT) }
  /* An inquiry arrives; and the answer "abort" arrives, to an inquiry, a poll or an accept. */
  :: d_step { me == COORDINATOR && !presumed && SOME_PARTICIPANT(SAID_YES) -> answerInquiry() }
  :: d_step { presumed && HEEDS_ANSWERS -> act(me, ABORT) }

  /* Site.announce has every "done"; "forget" arrives; a later write takes the forgetting to disk. */
  :: d_step { site[me].outcome && MAY_FORGET -> forget(me); forgetSent = (PHASES == 3) }
  :: d_step { site[me].outcome && forgetSent -> forget(me) }
  :: d_step { site[me].lingers -> site[me].lingers = 0 }

  /* A site crashes. If all it would lose is a round, that is a round which never takes another step. */
  :: d_step { site[me].lingers || me == COORDINATOR && voting -> crash(me) }
#ifdef TEXTBOOK_TIMEOUT
  :: d_step { site[me].vote -> reply = (site[me].accepted == PRECOMMIT -> COMMIT : ABORT); act(me, reply) }
#endif
  fi
}

#define mine (PRECOMMIT + (_pid - SITES) / SITES)
#define IS_AWAITED \
  (ballot[mine].open && ballot[mine].agreed < NEEDED && site[me].leads != mine && !(site[me].counted & (1 << mine)))
#define HAS_MAJORITY (site[me].leads == mine && ballot[mine].agreed == NEEDED)
#define IS_PROPOSED (ballot[mine].proposal != NONE)

inline stepInBallot() {
  if
#ifndef TEXTBOOK_TIMEOUT
  /* A site that is in doubt times out, gives up any round, and takes any unused ballot above its promise. */
  :: d_step {
      UNDECIDED(me) && mine > PRECOMMIT && mine > site[me].promised && !ballot[mine].polled ->
      lead(me, mine)
    }
#endif
  /* A poll or an accept arrives, and its answer is lost or comes too late. */
  :: d_step { ballot[mine].polled -> answerBallot(me, mine, false) }
  :: d_step { IS_PROPOSED -> answerBallot(me, mine, true) }
  /* Or its answer is one that the leader is going to use. */
  :: d_step { IS_AWAITED -> answerBallot(me, mine, IS_PROPOSED); count(me, mine) }
  /* The last of those answers reaches the leader. */
  :: d_step { HAS_MAJORITY && !IS_PROPOSED && site[me].promised == mine -> propose(me, mine) }
  :: d_step { HAS_MAJORITY && IS_PROPOSED -> act(me, ballot[mine].proposal) }
  fi
}

#include "checks.pml"

active [SITES] proctype sites() provided (IS_UP) {
  do :: atomic { step(); afterStep() } od
}

#if PHASES == 3
#define BALLOT_PROCESSES (SITES * (BALLOTS + 1))
active [BALLOT_PROCESSES] proctype ballots() provided (IS_UP) {
  do :: atomic { stepInBallot(); afterStep() } od
}
#endif

#ifdef PROGRESS
#include "progress.pml"
#endif
