/** The items of HEIF and AVIF: pictures, their tiles and their metadata (ISO 23008-12). @module */

import { type Box, boxesIn, findBox } from "./boxes.ts";
import { Damaged, type Span } from "../span.ts";

export interface Item {
  readonly id: number;
  readonly type: string;
  /** Its box in `iinf`. */
  readonly info: Box;
  readonly extents: readonly Span[];
  /** Its entry in `iloc`. */
  readonly location: Span | undefined;
}

const METHOD = { file: 0, itemData: 1 };

/** `meta` is the boxes in the file's `meta`. */
export function itemsOf(file: Span, meta: Span): Item[] {
  const list = findBox(meta, "iinf");
  if (!list) return [];
  const locations = locationsOf(file, meta);
  return [...boxesIn(list.slice(list.number(0, 1) === 0 ? 6 : 8))].map((info) => {
    const version = info.content.number(0, 1);
    if (version < 2) throw new Damaged("an item is of an older kind");
    const idBytes = version === 2 ? 2 : 4;
    const id = info.content.number(4, idBytes);
    return {
      id,
      info,
      type: info.content.text(6 + idBytes, 4),
      extents: [],
      location: undefined,
      ...locations.get(id),
    };
  });
}

function locationsOf(file: Span, meta: Span): Map<number, Pick<Item, "extents" | "location">> {
  const table = findBox(meta, "iloc");
  const itemData = findBox(meta, "idat");
  const found = new Map<number, Pick<Item, "extents" | "location">>();
  if (!table) return found;
  let at = 0;
  const take = (size: number): number => table.number((at += size) - size, size);
  const version = take(1);
  // The flags say nothing that matters here.
  take(3);
  const sizes = take(2);
  const offsetBytes = sizes >> 12;
  const lengthBytes = sizes >> 8 & 15;
  const baseBytes = sizes >> 4 & 15;
  const idBytes = version < 2 ? 2 : 4;
  for (let left = take(idBytes); left > 0; left--) {
    const start = at;
    const id = take(idBytes);
    const method = version > 0 ? take(2) & 15 : 0;
    const reference = take(2);
    const holder = method === METHOD.file
      ? file
      : method === METHOD.itemData
      ? itemData
      : undefined;
    if (!holder || reference !== 0) throw new Damaged("an item lies outside the file");
    const base = take(baseBytes);
    const extents = Array.from({ length: take(2) }, () => {
      take(version > 0 ? sizes & 15 : 0);
      return holder.slice(base + take(offsetBytes), take(lengthBytes) || Infinity);
    });
    found.set(id, { extents, location: table.slice(start, at - start) });
  }
  return found;
}
