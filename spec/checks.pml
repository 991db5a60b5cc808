/* What is checked in every state, and the symmetry reduction. */

/* Faults. */
hidden byte split_decision, commit_lost, commit_without_votes, applied_twice, forgotten_too_soon;
/* Goals, for -DFIND. */
hidden byte all_committed, all_aborted, all_forgotten, one_freed, all_freed;

#define HAS_APPLIED(s) (site[s].applied > 0)
#define HAS_APPLIED_TWICE(s) (site[s].applied > 1)
#define CAN_APPLY(s) (site[s].vote || site[s].applied > 0)
#define IS_FREED(s) (site[s].saidYes && !site[s].vote)
#define IS_CLEAN(s) (!site[s].vote && !site[s].standing && !site[s].lingers)
#define HAS_FORGOTTEN(s) (site[s].applied > 0 && !site[s].standing)

inline observe() {
  split_decision = committed && aborted;
  /* A client may hear "committed" as soon as any site has acted on it: from the coordinator, or from a receipt. */
  commit_lost = committed && !EVERY_PARTICIPANT(CAN_APPLY);
  commit_without_votes = committed && !EVERY_PARTICIPANT(SAID_YES);
  applied_twice = SOME_PARTICIPANT(HAS_APPLIED_TWICE);
  forgotten_too_soon =
    committed && (!site[COORDINATOR].standing || PHASES == 3 && SOME_PARTICIPANT(HAS_FORGOTTEN)) &&
    (IN_DOUBT(COORDINATOR) || SOME_PARTICIPANT(IN_DOUBT));
#ifdef FIND
  one_freed = SOME_PARTICIPANT(IS_FREED);
  all_freed = EVERY_PARTICIPANT(IS_FREED);
  all_committed = EVERY_PARTICIPANT(HAS_APPLIED);
  all_aborted = all_freed && !committed;
  all_forgotten = all_committed && IS_CLEAN(COORDINATOR) && EVERY_PARTICIPANT(IS_CLEAN);
  assert(!FIND)
#else
  assert(!split_decision);
  assert(!commit_lost);
  assert(!commit_without_votes);
  assert(!applied_twice);
  assert(!forgotten_too_soon)
#endif
}

#define FIELDS(f) \
  f(vote, 0); f(finished, 1); f(standing, 2); f(outcome, 3); f(lingers, 4); f(saidYes, 5); f(saidDone, 6); \
  f(applied, 7); f(promised, 9); f(accepted, 12); f(leads, 15); f(counted, 18)

#ifdef SYMMETRY
/* No state names a participant, so states that differ only in their order are one. This picks the sorted one. */
hidden int leftKey, rightKey;

#define PACK(field, at) leftKey = leftKey | (site[ix].field << at); rightKey = rightKey | (site[ix + 1].field << at)
#define SWAP(field, at) rightKey = site[ix].field; site[ix].field = site[ix + 1].field; site[ix + 1].field = rightKey

inline sortParticipants() {
  for (jx : 0 .. 2) {
    ix = 1 + jx % 2;
    leftKey = 0;
    rightKey = 0;
    FIELDS(PACK);
    if
    :: leftKey > rightKey -> FIELDS(SWAP)
    :: else -> skip
    fi
  }
  skip
}
#endif

inline afterStep() {
  skip;
  d_step {
    observe();
#ifdef SYMMETRY
    sortParticipants()
#endif
  }
}
