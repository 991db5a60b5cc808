/** With these splits, each account is on a shard of its own. */
export const SPLITS = ["acct/h", "acct/p"];
export const ACCOUNTS = ["acct/ada", "acct/kim", "acct/zoe"];

export function openAccounts(db) {
  return db.commit({ writes: ACCOUNTS.map((key) => ({ op: "put", key, value: 100 })) });
}

export function transfer(id, from, to, amount) {
  return {
    id,
    writes: [
      { op: "add", key: from, amount: -amount, min: 0 },
      { op: "add", key: to, amount },
    ],
  };
}

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
