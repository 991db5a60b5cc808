/** Replaces the methods of an object's storage in place, so that saved references and libraries such as Drizzle come by too. */

const METHODS = {
  sql: ["exec"],
  kv: ["get", "list", "put", "delete"],
  storage: [
    "get",
    "list",
    "put",
    "delete",
    "deleteAll",
    "transaction",
    "transactionSync",
    "getAlarm",
    "setAlarm",
    "deleteAlarm",
    "onNextSessionRestoreBookmark",
  ],
} as const;

export type Operation = {
  [Part in keyof typeof METHODS]: `${Part}.${(typeof METHODS)[Part][number]}`;
}[keyof typeof METHODS];

export type NativeMethod = (...args: unknown[]) => unknown;

/** Stands between the owner's code and its storage. `native` does what the owner asked for. */
export interface Interceptor {
  intercept(operation: Operation, args: unknown[], native: NativeMethod): unknown;
}

export function interceptStorage(storage: DurableObjectStorage, interceptor: Interceptor): void {
  const targets = { sql: storage.sql, kv: storage.kv, storage };
  for (const part of ["sql", "kv", "storage"] as const) {
    for (const method of METHODS[part]) {
      const native: NativeMethod | undefined = Reflect.get(targets[part], method)?.bind(targets[part]);
      if (native === undefined) continue;
      const operation = `${part}.${method}` as Operation;
      const value: NativeMethod = (...args) => interceptor.intercept(operation, args, native);
      Object.defineProperty(targets[part], method, { value, configurable: true, writable: true });
    }
  }
}
