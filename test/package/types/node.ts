/** Compiled against the installed package with Node's types alone, and never run. */
import { connect } from "tidemark";

export const db = connect({ url: "", token: "", database: "" });

export const balance: number | undefined = await db.transaction((tx) => {
  // @ts-expect-error: objects cannot be reached over HTTP
  tx.object({}, "ada");
  return tx.get<number>("ada");
});

// @ts-expect-error: the package has not brought the Workers types in
export type Namespace = DurableObjectNamespace;
