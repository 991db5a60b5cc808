/** `unusable` is for input and usage alike. A crash takes it too, so that 1 only ever means a violation or a refusal. */
export const EXIT_CODES = { valid: 0, invalid: 1, refused: 1, unusable: 2, undecided: 3 } as const;
