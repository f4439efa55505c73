/**
 * The cameras' own notes. Each vendor has a header of its own, and its own numbers for tags.
 * @module
 */

import {
  entriesAt,
  type Entry,
  isBlank,
  type Layout,
  numbersOf,
  openTiff,
  TEXT_TYPE,
} from "./ifd.ts";
import { Damaged, type Span, tolerating } from "../span.ts";
import { fieldText, MAKER_NOTE, personIn, SERIAL, serialIn, type Sink } from "./traces.ts";

interface Tags {
  readonly serials?: readonly number[];
  readonly names?: readonly number[];
  /** Tags that hold more than we can read, such as the names of faces. */
  readonly unread?: readonly number[];
  readonly tables?: Readonly<Record<number, Tags>>;
}

interface Vendor {
  /** Matches the note's start, or else `make` matches the camera's make. */
  readonly header?: RegExp;
  readonly make?: RegExp;
  /** Where the table begins in the note. */
  readonly at: number;
  /** What offsets count from, if not the outer TIFF header. */
  readonly base?: "note" | "own header";
  readonly tags: Tags;
}

const CANON: Tags = { serials: [0x000c, 0x0096], names: [0x0009] };
const NIKON: Tags = { serials: [0x001d, 0x00a0], unread: [0x0039] };
const OLYMPUS: Tags = {
  serials: [0x0404, 0x101a],
  tables: { 0x2010: { serials: [0x0101, 0x0102, 0x0202, 0x0302, 0x1003] } },
};
const PANASONIC: Tags = { serials: [0x0025, 0x0052, 0x0054], names: [0x0066], unread: [0x0061] };
const PENTAX: Tags = { serials: [0x0215, 0x0229], names: [0x022e, 0x022f] };
/** Its 0x9050 is enciphered, and has the body's number in it. */
const SONY: Tags = { serials: [0x2031, 0x9050] };

// deno-fmt-ignore
const VENDORS: readonly Vendor[] = [
  { header: /^Nikon\0\cB/, at: 10, base: "own header", tags: NIKON },
  { header: /^Nikon\0\cA/, at: 8, tags: {} },
  { header: /^OLYMPUS\0/, at: 12, base: "note", tags: OLYMPUS },
  { header: /^OM SYSTEM\0/, at: 16, base: "note", tags: OLYMPUS },
  { header: /^(OLYMP|EPSON)\0/, at: 8, tags: OLYMPUS },
  { header: /^Panasonic\0/, at: 12, tags: PANASONIC },
  { header: /^LEICA\0\0\0/, at: 8, tags: PANASONIC },
  { header: /^(FUJIFILM|GENERALE)/, at: 12, base: "note", tags: { serials: [0x0010], unread: [0x4282] } },
  { header: /^AOC\0/, at: 6, tags: PENTAX },
  { header: /^PENTAX \0/, at: 10, base: "note", tags: PENTAX },
  { header: /^RICOH\0(II|MM)/, at: 8, base: "note", tags: PENTAX },
  { header: /^Ricoh/i, at: 8, tags: { serials: [0x0005], unread: [0x2001] } },
  { header: /^SONY (DSC|CAM|MOBILE)/, at: 12, tags: SONY },
  { header: /^(SIGMA|FOVEON)\0/, at: 10, tags: { serials: [0x0002] } },
  { header: /^MOT\0/, at: 8, base: "note", tags: { serials: [0x5501] } },
  { header: /^Apple iOS\0/, at: 14, base: "note", tags: {} },
  { make: /^Canon/i, at: 0, tags: CANON },
  { make: /^Nikon/i, at: 0, tags: NIKON },
  { make: /^Sony/i, at: 0, tags: SONY },
  { make: /^Samsung/i, at: 0, tags: { serials: [0xa002, 0xa005] } },
];

/** Reconyx's and Phase One's notes are no tables, and always hold the camera's number. */
const WITH_A_SERIAL = /^(\cA\xf1|RECONYX|IIII.waR|MMMMRaw)/s;

export function readMakerNote(
  note: Span,
  { layout, make }: { layout: Layout; make: string },
  sink: Sink,
): void {
  if (isBlank(note)) return;
  const start = note.text(0, 16);
  if (WITH_A_SERIAL.test(start)) return sink.report(SERIAL);
  const vendor = VENDORS.find((one) => one.header?.test(start) ?? one.make!.test(make));
  const isRead = vendor && tolerating(() => {
    if (vendor.base === "own header") {
      const own = openTiff(note.slice(vendor.at));
      return readTable(own.layout, { offset: own.first, tags: vendor.tags }, sink);
    }
    const base = vendor.base === "note"
      ? layout.base.slice(note.start - layout.base.start)
      : layout.base;
    const offset = note.start - base.start + vendor.at;
    // A note keeps the camera's byte order when an editor changes the file's. No table is long.
    const isLittle = base.number(offset, 2, true) < base.number(offset, 2, false);
    readTable({ base, isLittle }, { offset, tags: vendor.tags }, sink);
  });
  if (!isRead) sink.report(MAKER_NOTE);
}

function readTable(
  layout: Layout,
  { offset, tags }: { offset: number; tags: Tags },
  sink: Sink,
): void {
  if (layout.base.number(offset, 2) === 0) throw new Damaged("the table is empty");
  for (const entry of entriesAt(layout, offset)) {
    const { tag, value } = entry;
    const inner = tags.tables?.[tag];
    if (tags.serials?.includes(tag) && holdsSerial(entry)) sink.report(SERIAL);
    else if (tags.names?.includes(tag)) {
      personIn(fieldText(value).split("\0")[0]!).forEach(sink.report);
    } else if (tags.unread?.includes(tag) && !isBlank(value)) sink.report(MAKER_NOTE);
    else if (inner) {
      const at = value.size > 4 ? value.start - layout.base.start : numbersOf(entry, layout)[0];
      readTable(layout, { offset: at ?? NaN, tags: inner }, sink);
    }
  }
}

/** An editor may have moved the note and not its offsets. The number is still in there then. */
function holdsSerial({ type, count, value }: Entry): boolean {
  if (value.size === 0) return count > 0;
  const text = value.text(0, 64);
  const isText = type === TEXT_TYPE && /^[ -~]*\0*$/.test(text);
  return isText ? serialIn(text).length > 0 : /[^\0\xff]/.test(text);
}

const CIFF = { owner: 0x0810, serial: 0x180b };

/** The heap of records in which Canon's first cameras kept their notes, in JPEG and in CRW. */
export function readCiff(span: Span, sink: Sink): void {
  const isLittle = span.text(0, 2) === "II";
  const readHeap = (heap: Span, depth: number): void => {
    const number = (at: number, size: number): number => heap.number(at, size, isLittle);
    const table = number(heap.size - 4, 4);
    for (let at = table + 2, left = number(table, 2); left > 0; at += 10, left--) {
      const tag = number(at, 2) & 0x3fff;
      const isInline = number(at, 2) & 0x4000;
      const value = isInline
        ? heap.slice(at + 2, 8)
        : heap.slice(number(at + 6, 4), number(at + 2, 4));
      if (tag === CIFF.owner) personIn(fieldText(value).split("\0")[0]!).forEach(sink.report);
      else if (tag === CIFF.serial && !isBlank(value)) sink.report(SERIAL);
      else if (tag >= 0x2800 && tag < 0x3800 && !isInline && depth < 4) readHeap(value, depth + 1);
    }
  };
  readHeap(span.slice(span.number(2, 4, isLittle)), 0);
}
