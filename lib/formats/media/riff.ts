/** RIFF, which holds WebP, WAV and AVI, and its big-endian kin AIFF. @module */

import { type BodyPart, lengthOf } from "../../base/body_parts.ts";
import { type Bytes, concat, utf8 } from "../../base/bytes.ts";
import { Damaged, type Span, tolerating } from "./span.ts";
import { exifWithin, orientationOnly, readTiff } from "./tiff.ts";
import { fieldText, MAKER_NOTE, type Sink, tracesInField } from "./traces.ts";
import { readXmp } from "./xmp.ts";

const HEADER_BYTES = 12;
const FIELDS = new Map(Object.entries({
  IART: "artist",
  IENG: "engineer",
  ITCH: "engineer",
  ICMS: "contact",
  ICOP: "copyright",
  AUTH: "author",
  "(c) ": "copyright",
}));
/** Where cameras put their notes in an AVI. */
const VENDORS = /^(strd|hymn|mknt|nctg|Zora)$/;
const PICTURE = /^(VP8[ L]|ALPH)$/;
const FLAGS = { xmp: 0x04, exif: 0x08 };
/** Before the chunks of an animation's frame come its place and its duration. */
const FRAME_HEADER_BYTES = 16;

function* chunksOf(
  list: Span,
  isLittle = true,
): Generator<{ type: string; whole: Span; data: Span }> {
  for (let at = 0; at + 8 <= list.size;) {
    const type = list.text(at, 4);
    const length = list.number(at + 4, 4, isLittle);
    if (!/^[ -~]{4}$/.test(type)) throw new Damaged("a chunk has no type");
    const padded = 8 + length + length % 2;
    yield { type, whole: list.slice(at, padded), data: list.slice(at + 8, length) };
    at += padded;
  }
}

export function readRiff(file: Span, sink: Sink): void {
  const isLittle = file.text(0, 4) !== "FORM";
  const readList = (list: Span, depth: number): void => {
    for (const { type, data } of chunksOf(list, isLittle)) {
      const field = FIELDS.get(type);
      if (field) tracesInField(field, fieldText(data)).forEach(sink.report);
      else if (type === "EXIF") readTiff(exifWithin(data), sink);
      else if (/^(XMP[ \0]|_PMX)$/.test(type)) readXmp(data, sink);
      else if (/^id3 $/i.test(type)) sink.embedded(data);
      // A broadcast WAV's originator.
      else if (type === "bext") {
        tracesInField("creator", fieldText(data.slice(256, 32))).forEach(sink.report);
      } else if (VENDORS.test(type)) sink.report(MAKER_NOTE);
      else if (type === "LIST" && depth < 4 && data.text(0, 4) !== "movi") {
        readList(data.slice(4), depth + 1);
      }
    }
  };
  if (!tolerating(() => readList(file.slice(HEADER_BYTES), 0))) sink.opaque(file);
}

export function stripWebp(file: Span): BodyPart[] {
  const size = file.number(4, 4, true) - 4;
  if (size > file.size - HEADER_BYTES) throw new Damaged("it is cut short");
  const chunks = [...chunksOf(file.slice(HEADER_BYTES, size))];
  const source = chunks[0]?.type === "VP8X"
    ? chunks.find(({ type }) => type === "EXIF")
    : undefined;
  const exif = source && orientationOnly(source.data);
  const parts = chunks.flatMap(({ type, whole, data }): BodyPart[] => {
    if (PICTURE.test(type) || type === "ICCP" || type === "ANIM") return [whole];
    if (type === "VP8X") {
      const flags = data.number(0, 1) & ~(FLAGS.xmp | FLAGS.exif) | (exif ? FLAGS.exif : 0);
      return chunk(type, [concat([[flags], data.bytes(1, 9)])]);
    }
    if (type !== "ANMF") return [];
    const frame = chunksOf(data.slice(FRAME_HEADER_BYTES)).filter((one) => PICTURE.test(one.type));
    return chunk(type, [data.slice(0, FRAME_HEADER_BYTES), ...frame.map((one) => one.whole)]);
  });
  if (!chunks.some(({ type }) => PICTURE.test(type) || type === "ANMF")) {
    throw new Damaged("it holds no picture");
  }
  return chunk("RIFF", [utf8("WEBP"), ...parts, ...exif ? chunk("EXIF", [exif]) : []]);
}

/** Each content here has an even length. */
function chunk(type: string, content: readonly BodyPart[]): BodyPart[] {
  const length = lengthOf(content);
  const header: Bytes = concat([utf8(type), [length, length >> 8, length >> 16, length >> 24]]);
  return [header, ...content];
}
