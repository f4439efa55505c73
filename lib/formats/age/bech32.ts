/** Bech32 (BIP 173) with no limit of length, in which age writes its keys. @module */

import { type Bytes, latin1 } from "../../base/bytes.ts";

const ALPHABET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
const GENERATORS = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];
const CHECKSUM_LENGTH = 6;

/** The prefix and the result are in lower case. */
export function encodeBech32(prefix: string, bytes: Uint8Array): string {
  const groups = regroup(bytes, { from: 8, to: 5 });
  const checksum = remainderOf(prefix, [...groups, ...Array(CHECKSUM_LENGTH).fill(0)]) ^ 1;
  for (let shift = 25; shift >= 0; shift -= 5) groups.push(checksum >> shift & 31);
  return `${prefix}1${groups.map((group) => ALPHABET[group]).join("")}`;
}

/** Returns undefined for a text with a slip in it. */
export function decodeBech32(text: string): { prefix: string; bytes: Bytes } | undefined {
  const lower = text.toLowerCase();
  const prefix = lower.slice(0, Math.max(0, lower.lastIndexOf("1")));
  const groups = [...lower.slice(prefix.length + 1, -CHECKSUM_LENGTH)].map((character) =>
    ALPHABET.indexOf(character) & 31
  );
  const length = Math.floor(groups.length * 5 / 8);
  const bytes = Uint8Array.from(regroup(groups, { from: 5, to: 8 }).slice(0, length));
  return encodeBech32(prefix, bytes) === lower ? { prefix, bytes } : undefined;
}

/** The last group is filled up with zeros. */
function regroup(values: Iterable<number>, { from, to }: { from: number; to: number }): number[] {
  const groups: number[] = [];
  const mask = 2 ** to - 1;
  let pending = 0;
  let bits = 0;
  for (const value of values) {
    pending = pending << from | value;
    for (bits += from; bits >= to; bits -= to) groups.push(pending >> (bits - to) & mask);
  }
  return bits > 0 ? [...groups, pending << (to - bits) & mask] : groups;
}

function remainderOf(prefix: string, groups: readonly number[]): number {
  const codes = [...latin1(prefix)];
  return [...codes.map((code) => code >> 5), 0, ...codes.map((code) => code & 31), ...groups]
    .reduce(
      (sum, group) =>
        GENERATORS.reduce(
          (next, generator, bit) => sum >> (25 + bit) & 1 ? next ^ generator : next,
          (sum & 0x1ffffff) << 5 ^ group,
        ),
      1,
    );
}
