/** HTTP/1 bodies: by length, in chunks, or until the connection closes. @module */

import { type Bytes, concat, latin1 } from "../../base/bytes.ts";
import type { Wire } from "../wire.ts";
import type { Framing } from "./messages.ts";

const MAX_CHUNK_LINE = 256;
const MAX_TRAILERS = 16;
const CRLF = latin1("\r\n");

export const LAST_CHUNK: Uint8Array = latin1("0\r\n\r\n");

/** Yields a body's bytes as they come. Each piece is good until the next is asked for. */
export async function* readBody(wire: Wire, framing: Framing): AsyncGenerator<Bytes> {
  if (framing === "until close") {
    while (wire.buffered > 0 || await wire.fill()) yield wire.take();
    return;
  }
  if (framing !== "chunked") return yield* readExactly(wire, framing);

  while (true) {
    const size = /^([\da-f]{1,12})[ \t]*(;[ -~]*)?$/i.exec(
      await readFramingLine(wire, MAX_CHUNK_LINE),
    )
      ?.[1];
    if (size === undefined) throw new Deno.errors.InvalidData("a chunk has no size");
    if (parseInt(size, 16) === 0) break;
    yield* readExactly(wire, parseInt(size, 16));
    if (await readFramingLine(wire, 2) !== "") {
      throw new Deno.errors.InvalidData("a chunk is too long");
    }
  }
  for (let count = 0; await readFramingLine(wire, 4096) !== ""; count++) {
    if (count === MAX_TRAILERS) throw new Deno.errors.InvalidData("there are too many trailers");
  }
}

/** Servers differ on a bare LF among chunks, which is how a request gets smuggled past one. */
function readFramingLine(wire: Wire, limit: number): Promise<string> {
  return wire.readLine(limit, { needsCrLf: true });
}

async function* readExactly(wire: Wire, length: number): AsyncGenerator<Bytes> {
  for (let left = length; left > 0;) {
    if (wire.buffered === 0 && !await wire.fill()) {
      throw new Deno.errors.UnexpectedEof("the connection ended within a body");
    }
    const piece = wire.take(left);
    left -= piece.length;
    yield piece;
  }
}

export function asChunk(bytes: Uint8Array): Bytes {
  return concat([latin1(`${bytes.length.toString(16)}\r\n`), bytes, CRLF]);
}
