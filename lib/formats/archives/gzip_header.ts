/** A gzip header (RFC 1952) holds the time and the name of its source file. @module */

import type { Bytes } from "../../base/bytes.ts";

const FLAG = { headerChecksum: 2, extra: 4, name: 8, comment: 16 };
/** This has room for the largest extra field, and a long name and comment. */
export const MAX_GZIP_HEADER: number = 80 * 1024;

/** Returns a header without them, and how many bytes of `start` it takes the place of. */
export function bareGzipHeader(start: Uint8Array): { header: Bytes; replaces: number } {
  const flags = start[3] ?? 0;
  let end = 10;
  if (flags & FLAG.extra) end += 2 + (start[end]! | start[end + 1]! << 8);
  for (const text of [FLAG.name, FLAG.comment]) {
    if (flags & text) end = start.indexOf(0, end) + 1 || start.length;
  }
  if (flags & FLAG.headerChecksum) end += 2;
  // The last byte says that the system which wrote it is unknown.
  const header = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255);
  return { header, replaces: Math.min(end, start.length) };
}
