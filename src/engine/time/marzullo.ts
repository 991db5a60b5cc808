export interface Interval {
  readonly low: number;
  readonly high: number;
}

/**
 * The smallest interval that holds every point on which at least `quorum` intervals agree, if there is one.
 *
 * This is Marzullo's sweep in the form that NTP uses. His first form keeps only the points with the most
 * votes, which lets a liar who grazes the edge of the honest intervals pull the result off true time.
 */
export function agreement(intervals: readonly Interval[], quorum: number): Interval | undefined {
  const edges = intervals
    .flatMap(({ low, high }) => [
      { at: low, change: 1 },
      { at: high, change: -1 },
    ])
    // Intervals are closed, so at one point the openings come first.
    .sort((a, b) => a.at - b.at || b.change - a.change);

  let low: number | undefined;
  let high: number | undefined;
  let votes = 0;
  for (const { at, change } of edges) {
    if (votes >= quorum) high = at;
    votes += change;
    if (votes >= quorum) low ??= at;
  }
  return low === undefined || high === undefined ? undefined : { low, high };
}
