/** Asks the platform not to end the present request until a promise has settled. */
export type KeepAlive = (promise: Promise<unknown>) => void;
