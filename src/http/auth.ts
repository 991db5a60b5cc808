import { digest } from "../model/digest.ts";
import { TidemarkError } from "../model/errors.ts";

/** Throws `unauthorized` unless the header carries the root token. With no token set, nothing gets in. */
export function authorize(header: string | undefined, rootToken: string | undefined): void {
  if (rootToken === undefined) {
    throw new TidemarkError("unauthorized", "this deployment has no TIDEMARK_TOKEN, so it refuses every request");
  }
  const [, token] = /^bearer +(.+)$/i.exec(header ?? "") ?? [];
  if (token === undefined) throw new TidemarkError("unauthorized", 'expected the header "Authorization: Bearer TOKEN"');
  if (!equalInConstantTime(token, rootToken)) throw new TidemarkError("unauthorized", "the token is wrong");
}

/** Digests are all of one length, and every character is looked at, so the time taken says nothing of where two texts differ. */
function equalInConstantTime(a: string, b: string): boolean {
  const digestA = digest(a);
  const digestB = digest(b);
  let difference = 0;
  for (let index = 0; index < digestA.length; index++) {
    difference |= digestA.charCodeAt(index) ^ digestB.charCodeAt(index);
  }
  return difference === 0;
}
