/** Strips JPEG XL and JPEG 2000, whose boxes hold no offsets and so can be left out. @module */

import { latin1 } from "../../base/bytes.ts";
import { Damaged, numberBytes, type Piece, Span } from "../span.ts";
import { boxesIn } from "./boxes.ts";

/** `jbrd` is not among them: it would rebuild the JPEG that a file came from, and needs its EXIF. */
const NEEDED = /^(JXL |jP {2}|ftyp|jxl[clpi]|jhgm|jp2h|jp2c|rreq|jpch|jplh)$/;
const MARKER = { comment: 0xff64, firstTile: 0xff90 };

export function* stripPictureBoxes(file: Span): Generator<Piece> {
  for (const { type, whole, content, isCut } of boxesIn(file)) {
    if (isCut) throw new Damaged("it is cut short");
    if (type === "ftbl") throw new Damaged("its picture is in fragments");
    if (type !== "jp2c" || content.size > 2 ** 31) {
      if (NEEDED.test(type)) yield whole;
      continue;
    }
    const codestream = Span.join(stripCodestream(content));
    yield* [numberBytes(8 + codestream.size, 4), latin1(type), codestream];
  }
}

/** Leaves the comments out of a JPEG 2000 codestream's header. */
export function stripCodestream(file: Span): Span[] {
  const pieces = [file.slice(0, 2)];
  let at = 2;
  for (
    ;
    at + 4 <= file.size && file.number(at, 2) !== MARKER.firstTile;
    at += 2 + file.number(at + 2, 2)
  ) {
    if (file.number(at, 2) !== MARKER.comment) {
      pieces.push(file.slice(at, 2 + file.number(at + 2, 2)));
    }
  }
  return [...pieces, file.slice(at)];
}
