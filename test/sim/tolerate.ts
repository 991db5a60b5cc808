import { TidemarkError } from "../../src/api/errors.ts";

/** Under faults an operation may fail, but only with one of the errors that faults or rivals explain. */
export async function tolerate<T>(operation: Promise<T>): Promise<T | undefined> {
  const result = await operation.catch((error: unknown) => {
    if (!(error instanceof TidemarkError)) throw error;
    return error;
  });
  if (!(result instanceof TidemarkError)) return result;
  if (["invalid_request", "internal", "id_reused", "too_large"].includes(result.code)) throw result;
  return undefined;
}
