/**
 * A window on the bytes of a file that comes from anywhere. Whoever has the file does the I/O.
 * @module
 */

import { Buffer } from "node:buffer";

/** The file is not as its format says. What was found before that still stands. */
export class Damaged extends Error {}

/** Reading on would take longer than the file's size warrants. */
export class TooComplex extends Error {
  constructor() {
    super("it is built so that reading it would take too long");
  }
}

/** No part that is read whole may be larger. Metadata is small, and a long film's tables fit. */
export const MAX_PART_BYTES = 32 * 1024 * 1024;
const PAGE_BYTES = 64 * 1024;
/** Parts can point at each other, so the work is limited to a multiple of the file's size. */
const BUDGET = { base: 64 * 1024 * 1024, perByte: 16, perRead: 16 };

type Read = (start: number, length: number) => Uint8Array;

interface Source {
  readonly read: Read;
  readonly budget: { left: number };
}

export class Span {
  /** Where it begins in the file. */
  readonly start: number;
  readonly size: number;
  readonly #source: Source;

  private constructor(source: Source, start: number, size: number) {
    this.#source = source;
    this.start = start;
    this.size = size;
  }

  static ofFile(size: number, read: Read): Span {
    let page = { start: 0, bytes: new Uint8Array() as Uint8Array };
    const paged: Read = (start, length) => {
      if (length > PAGE_BYTES) return read(start, length);
      if (start < page.start || start + length > page.start + page.bytes.length) {
        page = { start, bytes: read(start, Math.min(PAGE_BYTES, size - start)) };
      }
      return page.bytes.subarray(start - page.start, start - page.start + length);
    };
    return new Span(
      { read: paged, budget: { left: BUDGET.base + BUDGET.perByte * size } },
      0,
      size,
    );
  }

  static of(bytes: Uint8Array): Span {
    return Span.ofFile(bytes.length, (start, length) => bytes.subarray(start, start + length));
  }

  get end(): number {
    return this.start + this.size;
  }

  /** Returns a span of what was inflated or joined from this file. It draws on the same budget. */
  derived(bytes: Uint8Array): Span {
    this.#spend(bytes.length);
    const read: Read = (start, length) => bytes.subarray(start, start + length);
    return new Span({ read, budget: this.#source.budget }, 0, bytes.length);
  }

  /** It is cut at this span's end. */
  slice(at: number, length: number = Infinity): Span {
    const from = Math.max(0, Math.min(at, this.size));
    return new Span(
      this.#source,
      this.start + from,
      Math.max(0, Math.min(length, this.size - from)),
    );
  }

  /** Fewer than `length` at the end. They must not be changed. */
  bytes(at = 0, length: number = Infinity): Buffer {
    const { start, size } = this.slice(at, length);
    if (size > MAX_PART_BYTES) throw new TooComplex();
    this.#spend(size);
    const bytes = this.#source.read(start, size);
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** One character for each byte. */
  text(at = 0, length: number = Infinity): string {
    return this.bytes(at, length).toString("latin1");
  }

  /** An unsigned number of `size` bytes, big-endian unless it is said to be little. */
  number(at: number, size: number, isLittle = false): number {
    if (!(at >= 0 && at + size <= this.size)) throw new Damaged("it is cut short");
    const bytes = this.bytes(at, size);
    let value = 0;
    for (let index = 0; index < size; index++) {
      value = value * 256 + bytes[isLittle ? size - 1 - index : index]!;
    }
    return value;
  }

  #spend(bytes: number): void {
    if ((this.#source.budget.left -= bytes + BUDGET.perRead) < 0) throw new TooComplex();
  }
}

/** Runs a reader, and keeps going if its part of the file is damaged. False when it was. */
export function tolerating(read: () => void): boolean {
  try {
    read();
    return true;
  } catch (error) {
    if (error instanceof Damaged) return false;
    throw error;
  }
}
