/** Undoes the general-purpose filters of a PDF stream (ISO 32000-2 §7.4). @module */

import { unpack } from "../archives/codecs.ts";
import type { Cleaning } from "../cleaning/cleaning.ts";
import { Damaged, MAX_PART_BYTES, Span, TooComplex } from "../span.ts";

export interface StreamFilter {
  readonly name: string;
  readonly parameter: (key: string) => number | undefined;
}

/** Returns the data after these filters. It lasts as long as the cleaning does. */
export async function undoFilters(
  data: Span,
  filters: readonly StreamFilter[],
  cleaning: Cleaning,
): Promise<Span> {
  let span = data;
  for (const filter of filters) {
    if (span.size === 0) break;
    const { name } = filter;
    if (/^Fl(ateDecode)?$/.test(name)) {
      span = unpredicted(await unpack(span, "zlib", cleaning), filter);
    } else {
      const decode = DECODERS.find(([names]) => names.test(name))?.[1];
      if (!decode) throw new Damaged(`it has a stream in ${name}, which we cannot read`);
      span = unpredicted(Span.of(decode(span.bytes(), filter)), filter);
      cleaning.countUnpacked(span.size);
    }
  }
  return span;
}

const DECODERS:
  readonly (readonly [RegExp, (bytes: Buffer, filter: StreamFilter) => Uint8Array])[] = [
    [
      /^(ASCIIHexDecode|AHx)$/,
      (bytes) => Buffer.from(bytes.toString("latin1").replace(/\s/g, ""), "hex"),
    ],
    [/^(ASCII85Decode|A85)$/, fromAscii85],
    [/^(RunLengthDecode|RL)$/, fromRunLengths],
    [/^(LZWDecode|LZW)$/, fromLzw],
  ];

class Output {
  #bytes = new Uint8Array(4096);
  length = 0;

  /** Returns the buffer, with room for this many more bytes. */
  room(count: number): Uint8Array {
    if (this.length + count > MAX_PART_BYTES) {
      throw new TooComplex("a stream in it unpacks to over 64 MiB");
    }
    if (this.length + count > this.#bytes.length) {
      const larger = new Uint8Array(2 * (this.length + count));
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    return this.#bytes;
  }

  add(bytes: ArrayLike<number>): void {
    this.room(bytes.length).set(bytes, this.length);
    this.length += bytes.length;
  }

  get bytes(): Uint8Array {
    return this.#bytes.subarray(0, this.length);
  }
}

function fromAscii85(bytes: Buffer): Uint8Array {
  const output = new Output();
  const digits = bytes.toString("latin1").split("~>")[0]!.replace(/^<~|\s/g, "");
  for (const [group] of digits.matchAll(/z|[!-u]{2,5}/g)) {
    let value = 0;
    for (const digit of group === "z" ? "" : group.padEnd(5, "u")) {
      value = 85 * value + digit.charCodeAt(0) - 33;
    }
    output.add(
      [value >>> 24, value >> 16, value >> 8, value].slice(0, group === "z" ? 4 : group.length - 1),
    );
  }
  return output.bytes;
}

function fromRunLengths(bytes: Buffer): Uint8Array {
  const output = new Output();
  for (let at = 0; at < bytes.length && bytes[at] !== 128;) {
    const count = bytes[at++]!;
    output.add(
      count < 128
        ? bytes.subarray(at, at += count + 1)
        : new Uint8Array(257 - count).fill(bytes[at++]!),
    );
  }
  return output.bytes;
}

function fromLzw(bytes: Buffer, { parameter }: StreamFilter): Uint8Array {
  const CLEAR = 256;
  const END = 257;
  const early = parameter("EarlyChange") ?? 1;
  const output = new Output();
  /** Each entry of the table is a run of the output: what one code gave, and the byte after. */
  let starts: number[] = [];
  for (let bit = 0, width = 9; bit + width <= 8 * bytes.length;) {
    const at = bit >> 3;
    const code = (bytes[at]! << 16 | bytes[at + 1]! << 8 | bytes[at + 2]!) >> 24 - bit % 8 - width &
      (1 << width) - 1;
    bit += width;
    if (code === END) break;
    if (code === CLEAR) starts = [];
    else {
      starts.push(output.length);
      const [from, to] = code < CLEAR ? [0, 0] : [starts[code - 258], starts[code - 257]];
      if (to === undefined) throw new Damaged("its compressed data is damaged");
      const room = output.room(to - from! + 1);
      if (code < CLEAR) room[output.length++] = code;
      else for (let index = from!; index <= to; index++) room[output.length++] = room[index]!;
    }
    width = Math.min(12, 32 - Math.clz32(257 + starts.length + early));
  }
  return output.bytes;
}

/** Undoes PNG's prediction, which cross-reference streams use. */
function unpredicted(span: Span, { parameter }: StreamFilter): Span {
  const predictor = parameter("Predictor") ?? 1;
  if (predictor === 1) return span;
  const pixelBits = (parameter("Colors") ?? 1) * (parameter("BitsPerComponent") ?? 8);
  const pixel = Math.ceil(pixelBits / 8);
  const width = Math.ceil(pixelBits * (parameter("Columns") ?? 1) / 8);
  if (predictor < 10 || !(width > 0)) throw new Damaged("it has a stream that we cannot read");
  const input = span.bytes();
  const output = new Uint8Array(Math.floor(input.length / (width + 1)) * width);
  for (let at = 0; at < output.length; at++) {
    const row = Math.floor(at / width);
    const hasLeft = at % width >= pixel;
    const left = hasLeft ? output[at - pixel]! : 0;
    const up = output[at - width] ?? 0;
    const corner = hasLeft ? output[at - width - pixel] ?? 0 : 0;
    const method = input[row * (width + 1)];
    const guess = method === 1
      ? left
      : method === 2
      ? up
      : method === 3
      ? left + up >> 1
      : method === 4
      ? paeth(left, up, corner)
      : 0;
    output[at] = input[at + row + 1]! + guess;
  }
  return Span.of(output);
}

function paeth(left: number, up: number, corner: number): number {
  const distance = (value: number): number => Math.abs(left + up - corner - value);
  return [up, corner].reduce(
    (best, value) => distance(value) < distance(best) ? value : best,
    left,
  );
}
