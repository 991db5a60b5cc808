/** Each release that today's code must still work with, and its commit. */
export const RELEASES = {
  "0.1.0": "4a880a859c3efc15e47f124e43083babe5605654",
};
