/** A body that is put together from ranges of a file and from new bytes. @module */

import { type Bytes, concat } from "./bytes.ts";

/** A range runs from `start` up to, and not including, `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
  /** Zeros go in its place. */
  readonly isBlank?: boolean;
}

/** A piece of a body: literal bytes, or a range of the file. */
export type BodyPart = Bytes | ByteRange;

export function lengthOf(parts: readonly BodyPart[]): number {
  return parts.reduce(
    (sum, part) => sum + ("end" in part ? part.end - part.start : part.length),
    0,
  );
}

/** The parts' bytes, taken from the whole file's. */
export function assemble(
  file: { subarray(start: number, end: number): Uint8Array },
  parts: readonly BodyPart[],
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

/** Returns `outer` with each of its ranges replaced by the parts of `inner` that lie there. */
export function partsOfParts(inner: readonly BodyPart[], outer: readonly BodyPart[]): BodyPart[] {
  return outer.flatMap((part) =>
    "end" in part && !part.isBlank ? [...partsWithin(inner, part)] : [part]
  );
}

/** The parts that make up one range of what all of them make. */
export function* partsWithin(
  parts: readonly BodyPart[],
  { start, end }: ByteRange,
): Generator<BodyPart> {
  let at = 0;
  for (const part of parts) {
    if (at >= end) return;
    const length = "end" in part ? part.end - part.start : part.length;
    const from = Math.max(0, start - at);
    const to = Math.min(length, end - at);
    at += length;
    if (from >= to) continue;
    yield "end" in part
      ? { ...part, start: part.start + from, end: part.start + to }
      : part.subarray(from, to);
  }
}
