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

/** The work depends on the length of what was offered, and on nothing about the secret or where the two differ. */
function equalInConstantTime(offered: string, secret: string): boolean {
  let difference = offered.length ^ secret.length;
  for (let index = 0; index < offered.length; index++) {
    difference |= offered.charCodeAt(index) ^ secret.charCodeAt(index % secret.length);
  }
  return difference === 0;
}
