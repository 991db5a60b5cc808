/** Unlike an assignment, it tells `any` from every other type. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `typeOf(value).is<Type>(true)` compiles only if the value has just that type. */
export declare function typeOf<Actual>(value: Actual): { is<Expected>(isSame: Same<Actual, Expected>): void };
