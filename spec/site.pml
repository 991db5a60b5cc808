/* The state, and what a site does in one turn. Each inline names the code that it mirrors. */

#define SITES 4
#define COORDINATOR 0

/* Only the order of ballots matters. PRECOMMIT is the code's ballot 0, and SPARE is kept for the progress check. */
#define NONE 0
#define PRECOMMIT 1
#define SPARE (PRECOMMIT + BALLOTS + 1)

/* Decisions, and answers. */
#define COMMIT 1
#define ABORT 2
#define AGREED 3

/* How many peers must agree with a leader. */
#ifdef TEXTBOOK_TIMEOUT
#define NEEDED (SITES - 1)
#else
#define NEEDED (SITES / 2)
#endif

typedef Site {
  /* Durable. */
  bit vote;               /* a participant holds its yes vote, and so its locks */
  bit finished;           /* a participant refuses a late prepare */
  bit standing;
  bit outcome;            /* the standing holds a commit */
  bit lingers;            /* the commit is forgotten in memory, and still on disk */
  unsigned promised : 3;
  unsigned accepted : 3;  /* a ballot, whose proposal is the decision */
  unsigned applied : 2;   /* how often a participant has written the commit */
  /* Volatile. */
  unsigned leads : 3;     /* the ballot that this site is canvassing for */
  /* Answers that this site has sent. */
  bit saidYes;
  bit saidDone;           /* to a commit */
  unsigned counted : 8    /* bit b: the present round for ballot b uses this site's answer */
}

typedef Ballot {
  /* Requests, which stay in the network for good. */
  bit polled;
  unsigned proposal : 2;
  /* The leader's round, which is volatile: of the poll until there is a proposal, and then of that. */
  bit open;
  unsigned agreed : 2;
  unsigned latest : 3
}

Site site[SITES];
Ballot ballot[SPARE + 1];

/* The coordinator's memory: the attempt is gathering votes, and one of them is a no. */
bit voting = 1, refused;
/* Some site has acted on this decision, which from then on may reach any site at any time. */
bit committed, aborted;
/* Likewise in the network: "abort" from a site that had no standing, and "forget". */
bit presumed, forgetSent;

/* Scratch, which means nothing from one step to the next. A hidden name must not be one that pan.c uses. */
hidden byte reply, ix, jx;

#define UNDECIDED(s) (site[s].standing && !site[s].outcome)
#define IN_DOUBT(s) (site[s].vote || UNDECIDED(s))
#define EVERY_PARTICIPANT(test) (test(1) && test(2) && test(3))
#define SOME_PARTICIPANT(test) (test(1) || test(2) || test(3))
#define SAID_YES(s) site[s].saidYes

#define WHEN(condition, action) if :: (condition) -> action :: else -> skip fi

inline clearCounted(b) {
  for (ix : 0 .. SITES - 1) { site[ix].counted = site[ix].counted & ~(1 << b) }
  skip
}

inline clearCanvass(b) {
  ballot[b].agreed = 0;
  ballot[b].latest = NONE;
  clearCounted(b)
}

inline stopLeading(s) {
  jx = site[s].leads;
  clearCanvass(jx);
  ballot[jx].open = 0;
  site[s].leads = NONE
}

/* Participant.#vote. A repeated prepare gets the same yes, which is in the network already. */
inline voteYes(s) {
  site[s].vote = 1;
  site[s].saidYes = 1;
  site[s].standing = (PHASES == 3)
}

/* Attempts.#attempt, when it ends with no commit. */
inline stopVoting() {
  WHEN(voting, aborted = 1);
  voting = 0;
  refused = 0
}

/* Attempts.#commit. */
inline logCommit() {
  voting = 0;
  site[COORDINATOR].standing = 1;
#if PHASES == 2
  site[COORDINATOR].outcome = 1;
  committed = 1
#else
  site[COORDINATOR].promised = PRECOMMIT;
  site[COORDINATOR].accepted = PRECOMMIT;
  site[COORDINATOR].leads = PRECOMMIT;
  ballot[PRECOMMIT].proposal = COMMIT;
  ballot[PRECOMMIT].open = 1
#endif
}

/* DecisionLog.decide or Participant.decide, at a site that is not in doubt. If it has yet to vote, it now never will. */
inline bar(s) {
  if
  :: s == COORDINATOR -> stopVoting()
  :: else -> WHEN(!site[s].finished, aborted = 1); site[s].finished = 1
  fi
}

/* The same at a site that is in doubt. Nothing reads its ballots afterwards, so they are zeroed. */
inline act(s, decision) {
  if
  :: decision == COMMIT ->
    committed = 1;
    site[s].applied = site[s].applied + site[s].vote;
    site[s].outcome = site[s].standing;
    /* It would answer "done" to a commit from now on, and change nothing in doing so. */
    site[s].saidDone = 1
  :: else ->
    aborted = 1;
    site[s].standing = 0;
    site[s].outcome = 0
  fi;
  site[s].finished = (s != COORDINATOR);
  site[s].vote = 0;
  site[s].promised = NONE;
  site[s].accepted = NONE;
  stopLeading(s)
}

/* Site.answer, to "decide". */
inline hear(s, decision) {
  if
  :: IN_DOUBT(s) -> act(s, decision)
  :: else -> WHEN(!site[s].outcome, bar(s))
  fi;
  WHEN(decision == COMMIT, site[s].saidDone = 1)
}

/* Site.#answerBallot. "Outbid" leaves the reply at NONE. */
inline answerBallot(s, b, isAccept) {
  if
  :: !site[s].standing ->
#ifndef NO_BAR
    bar(s);
#endif
    presumed = 1;
    reply = ABORT
  :: site[s].outcome -> reply = COMMIT
  :: UNDECIDED(s) && b < site[s].promised -> reply = NONE
  :: else ->
    /* Its own poll, if it has one out, can no longer lead to a proposal. */
    WHEN(site[s].leads < b && ballot[site[s].leads].proposal == NONE, stopLeading(s));
    site[s].promised = b;
    WHEN(isAccept, site[s].accepted = b);
    reply = AGREED
  fi
}

/* Attempts.inquire. "Undecided" and "in doubt" leave the reply at NONE. */
inline answerInquiry() {
  if
  :: site[COORDINATOR].outcome -> reply = COMMIT
  :: voting || UNDECIDED(COORDINATOR) -> reply = NONE
  :: else -> presumed = 1; reply = ABORT
  fi
}

/* round, on the answer that s has just given. */
inline count(s, b) {
  if
  :: reply == AGREED && ballot[b].agreed < NEEDED ->
    site[s].counted = site[s].counted | (1 << b);
    ballot[b].agreed++;
    WHEN(ballot[b].proposal == NONE && site[s].accepted > ballot[b].latest, ballot[b].latest = site[s].accepted);
    /* With a majority in, it no longer matters who is in it. */
    WHEN(ballot[b].agreed == NEEDED, clearCounted(b))
  :: else -> skip
  fi
}

/* Site.#lead, up to the poll. */
inline lead(s, b) {
  stopLeading(s);
  site[s].promised = b;
  site[s].leads = b;
  ballot[b].polled = 1;
  ballot[b].open = 1
}

/* Site.#lead, once a majority has answered the poll. */
inline propose(s, b) {
  jx = (site[s].accepted > ballot[b].latest -> site[s].accepted : ballot[b].latest);
#ifdef ABORT_OUTRIGHT
  if
  :: jx == NONE -> act(s, ABORT)
  :: else ->
#endif
    ballot[b].proposal = (jx == NONE -> ABORT : ballot[jx].proposal);
    site[s].accepted = b;
    clearCanvass(b)
#ifdef ABORT_OUTRIGHT
  fi
#endif
}

/* StandingStore.forget. */
inline forget(s) {
  site[s].standing = 0;
  site[s].outcome = 0;
  site[s].lingers = 1
}

/* A crash and the restart after it. The time in between is a time in which the site takes no step. */
inline crash(s) {
  stopLeading(s);
  WHEN(s == COORDINATOR, stopVoting());
  WHEN(site[s].lingers, site[s].standing = 1; site[s].outcome = 1);
  site[s].lingers = 0
}
