import { expect, it } from "vitest";
import { HashIndex, hashOf } from "../../../src/engine/shard/storage/hash-index.ts";
import { times } from "../../support/collect.ts";

it("keeps the hash that stored packs were written with", () => {
  expect([hashOf('["a","order-17"]', 1), hashOf("é😀", 4_000_000_000)]).toEqual([3224435865, 2331268325]);
});

it("finds every pack, newest first, as the table grows", () => {
  const index = new HashIndex();
  const hashes = times(20_000, (n) => hashOf(`name${n % 15_000}`, 7));
  for (const [n, hash] of hashes.entries()) index.add(hash, n + 1);
  expect(index.find(hashes[4500])).toEqual([19_501, 4501]);
  expect(hashes.filter((hash, n) => index.find(hash).includes(n + 1))).toHaveLength(20_000);
});
