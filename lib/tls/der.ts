/** As much of DER (X.690) as certificates need. @module */

import { type Bytes, concat, fromUtf8, utf8 } from "../base/bytes.ts";
import { Failure } from "../base/errors.ts";

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bits: 0x03,
  octets: 0x04,
  oid: 0x06,
  text: 0x0c,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
} as const;

export interface Element {
  readonly tag: number;
  readonly content: Uint8Array;
  /** The whole element has its tag and length. */
  readonly whole: Uint8Array;
}

export function encode(tag: number, ...parts: ArrayLike<number>[]): Bytes {
  const content = concat(parts);
  const length: number[] = [];
  for (let rest = content.length; rest > 0; rest >>= 8) length.unshift(rest & 0xff);
  return concat([
    [tag],
    content.length < 0x80 ? [content.length] : [0x80 | length.length, ...length],
    content,
  ]);
}

export function sequence(...parts: Uint8Array[]): Bytes {
  return encode(TAG.sequence, ...parts);
}

/** A number that is not negative, from its big-endian bytes. */
export function integer(bytes: Uint8Array): Bytes {
  let start = 0;
  while (start < bytes.length - 1 && bytes[start] === 0) start++;
  return encode(TAG.integer, bytes[start]! & 0x80 ? [0] : [], bytes.subarray(start));
}

export function oid(dotted: string): Bytes {
  const [first, second, ...rest] = dotted.split(".").map(Number);
  const arcs = [40 * first! + second!, ...rest].map((arc) => {
    const digits = [arc & 0x7f];
    while ((arc >>= 7) > 0) digits.unshift(0x80 | arc & 0x7f);
    return digits;
  });
  return encode(TAG.oid, ...arcs);
}

/** RFC 5280 §4.1.2.5 wants two-digit years until 2050. */
export function time(date: Date): Bytes {
  const digits = `${date.toISOString().replace(/\D/g, "").slice(0, 14)}Z`;
  return date.getUTCFullYear() < 2050
    ? encode(TAG.utcTime, utf8(digits.slice(2)))
    : encode(TAG.generalizedTime, utf8(digits));
}

/** The elements that stand one after another in `bytes`. */
export function decode(bytes: Uint8Array): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at < bytes.length;) {
    const tag = bytes[at]!;
    const first = bytes[at + 1];
    if (first === undefined || first === 0x80 || first > 0x83) throw damaged();
    const start = at + 2 + (first & 0x80 ? first & 0x7f : 0);
    const length = first & 0x80
      ? bytes.subarray(at + 2, start).reduce((sum, byte) => sum << 8 | byte, 0)
      : first;
    if (start + length > bytes.length) throw damaged();
    elements.push({
      tag,
      content: bytes.subarray(start, start + length),
      whole: bytes.subarray(at, start + length),
    });
    at = start + length;
  }
  return elements;
}

/** The elements inside one that must have this tag. */
export function inside(element: Element | undefined, tag: number = TAG.sequence): Element[] {
  if (element?.tag !== tag) throw damaged();
  return decode(element.content);
}

export function decodeTime(element: Element | undefined): Date {
  let text = element ? fromUtf8(element.content) : "";
  if (element?.tag === TAG.utcTime) text = (text < "50" ? "20" : "19") + text;
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/.exec(text);
  const date = new Date(
    parts ? `${parts.slice(1, 4).join("-")}T${parts.slice(4).join(":")}Z` : NaN,
  );
  if (Number.isNaN(date.getTime())) throw damaged();
  return date;
}

export function damaged(): Failure {
  return new Failure("its DER structure is cut or damaged");
}
