/** A torrent's metainfo (BEP 3). Its `info` stays to the byte, since that is what names the torrent. @module */

import { latin1 } from "../../base/bytes.ts";
import type { Cleaning } from "../cleaning/cleaning.ts";
import { Damaged, Span } from "../span.ts";

const NEEDED = /^(announce|announce-list|info|url-list|httpseeds|nodes|piece layers)$/;

export function cleanTorrent(file: Span, cleaning: Cleaning): Span {
  const text = file.text();
  const pieces = [file.slice(0, 1)];
  for (let at = 1; text[at] !== "e";) {
    const valueAt = endOfValue(text, at);
    const end = endOfValue(text, valueAt);
    const key = text.slice(text.indexOf(":", at) + 1, valueAt);
    if (NEEDED.test(key)) pieces.push(file.slice(at, end - at));
    else cleaning.removed.add("the torrent's comment, date and maker");
    at = end;
  }
  return Span.join([...pieces, latin1("e")]);
}

function endOfValue(text: string, start: number): number {
  const token = /[ld]|e|i-?\d+e|(\d+):/y;
  token.lastIndex = start;
  let depth = 0;
  do {
    const [found, length = 0] = token.exec(text) ?? [];
    depth += found === "e" ? -1 : found === "l" || found === "d" ? 1 : 0;
    if (!found || depth < 0) throw new Damaged("it is cut short");
    token.lastIndex += Number(length);
  } while (depth > 0);
  return token.lastIndex;
}
