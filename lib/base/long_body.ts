/** A reply's body that is sent piece by piece, as the client makes room. @module */

import { type Bytes, concat } from "./bytes.ts";

/** From `start` up to, and not including, `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
  /** Zeros go in its place. */
  readonly isBlank?: boolean;
}

/** A piece of a body: literal bytes, or a range of the file. */
export type Part = Bytes | ByteRange;

export function lengthOf(parts: readonly Part[]): number {
  return parts.reduce(
    (sum, part) => sum + ("end" in part ? part.end - part.start : part.length),
    0,
  );
}

/** The parts' bytes, taken from the whole file's. */
export function assemble(
  file: { subarray(start: number, end: number): Uint8Array },
  parts: readonly Part[],
): Bytes {
  return concat(
    parts.map((part) =>
      !("end" in part)
        ? part
        : part.isBlank
        ? new Uint8Array(part.end - part.start)
        : file.subarray(part.start, part.end)
    ),
  );
}

/** The parts that make up one range of what all of them make. */
export function* partsWithin(parts: readonly Part[], { start, end }: ByteRange): Generator<Part> {
  let at = 0;
  for (const part of parts) {
    if (at >= end) return;
    const length = "end" in part ? part.end - part.start : part.length;
    const [from, to] = [Math.max(0, start - at), Math.min(length, end - at)];
    at += length;
    if (from >= to) continue;
    yield "end" in part
      ? { ...part, start: part.start + from, end: part.start + to }
      : part.subarray(from, to);
  }
}

/** Gives a buffer to read the next piece into: of the length wanted, or shorter. */
export type Allocator = (wantedBytes: number) => Bytes;

/** It holds a file or a place in the cache, so whoever gets one must dispose of it. */
export interface LongBody extends Disposable {
  /** Called once. Each piece is read only when it is asked for. */
  pieces(allocate: Allocator): AsyncGenerator<Bytes> | Generator<Bytes>;
}

/** What each slow download holds in memory: twice over, since the runtime keeps a piece too. */
const FRESH_BYTES = 128 * 1024;
const REUSED_BYTES = 2 * FRESH_BYTES;

/** For a reader that keeps a piece while it asks for the next. */
export const freshBuffers: Allocator = (wanted) => new Uint8Array(Math.min(wanted, FRESH_BYTES));

/** For a reader that is done with each piece. New buffers would cost as much as the copying. */
export function reusedBuffer(): Allocator {
  let buffer = new Uint8Array();
  return (wanted) => {
    const length = Math.min(wanted, REUSED_BYTES);
    if (buffer.length < length) buffer = new Uint8Array(length);
    return buffer.subarray(0, length);
  };
}

/** Disposes of the body at any end of the stream. */
export function streamOf(body: LongBody): ReadableStream<Bytes> {
  const pieces = body.pieces(freshBuffers);
  let isOver = false;
  const end = (): void => {
    if (!isOver) body[Symbol.dispose]();
    isOver = true;
  };
  return new ReadableStream({
    async pull(controller): Promise<void> {
      try {
        const { done, value } = await pieces.next();
        if (isOver) return;
        if (!done) return controller.enqueue(value);
        controller.close();
      } catch (error) {
        controller.error(error);
      }
      end();
    },
    cancel: end,
  }, { highWaterMark: 0 });
}
