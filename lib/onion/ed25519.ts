/**
 * The Ed25519 arithmetic that Web Crypto lacks: the public key of an expanded secret.
 * BigInt does not run in constant time, so this is used on loading a key and never for a request.
 * @module
 */

import type { Bytes } from "../base/bytes.ts";

export interface Point {
  readonly x: bigint;
  readonly y: bigint;
}

/** Extended coordinates (RFC 8032 §5.1.4), which add with no inversion. */
type Extended = readonly [x: bigint, y: bigint, z: bigint, t: bigint];

const PRIME = 2n ** 255n - 19n;
export const GROUP_ORDER = 2n ** 252n + 27742317777372353535851937790883648493n;
const CURVE_D = 37095705934669439343138083508754565189542113879843219016388785533085940283555n;
const BASE: Point = {
  x: 15112221349535400772501151409588531511454012693041857206046113283949847762202n,
  y: 46316835694926478169428394003475163141307993866256225615783033603165251855960n,
};

export function multiplyBase(scalar: bigint): Point {
  let sum: Extended = [0n, 1n, 1n, 0n];
  let power = extend(BASE);
  for (let bit = 0n; bit < 256n; bit++) {
    const withPower = addExtended(sum, power);
    if (scalar >> bit & 1n) sum = withPower;
    power = addExtended(power, power);
  }
  return normalize(sum);
}

export function addPoints(left: Point, right: Point): Point {
  return normalize(addExtended(extend(left), extend(right)));
}

export function encodePoint({ x, y }: Point): Bytes {
  return toLittleEndian(y | (x & 1n) << 255n);
}

export function fromLittleEndian(bytes: Uint8Array): bigint {
  return BigInt(`0x${bytes.toReversed().toHex()}`);
}

export function toLittleEndian(value: bigint): Bytes {
  return Uint8Array.fromHex(value.toString(16).padStart(64, "0")).reverse();
}

/** The inverse in the field, by Fermat. Uses no outside name, so that a worker can take it. */
export function invert(value: bigint): bigint {
  const prime = 2n ** 255n - 19n;
  let result = 1n;
  for (let exponent = prime - 2n; exponent > 0n; exponent >>= 1n) {
    if (exponent & 1n) result = result * value % prime;
    value = value * value % prime;
  }
  return result;
}

function extend({ x, y }: Point): Extended {
  return [x, y, 1n, x * y % PRIME];
}

function addExtended([x1, y1, z1, t1]: Extended, [x2, y2, z2, t2]: Extended): Extended {
  const a = (y1 - x1) * (y2 - x2) % PRIME;
  const b = (y1 + x1) * (y2 + x2) % PRIME;
  const c = 2n * CURVE_D * t1 * t2 % PRIME;
  const d = 2n * z1 * z2 % PRIME;
  const e = b - a;
  const f = d - c;
  const g = d + c;
  const h = b + a;
  return [e * f % PRIME, g * h % PRIME, f * g % PRIME, e * h % PRIME];
}

function normalize([x, y, z]: Extended): Point {
  const scale = invert(z);
  return { x: (x * scale % PRIME + PRIME) % PRIME, y: (y * scale % PRIME + PRIME) % PRIME };
}
