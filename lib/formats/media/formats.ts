/** Tells a photo, a video or an audio file by its bytes, and reads or strips it. @module */

import { type BodyPart, lengthOf } from "../../base/body_parts.ts";
import { readOgg, readTaggedAudio } from "./audio.ts";
import { readJpeg, stripJpeg } from "./jpeg.ts";
import { readCiff } from "./maker_notes.ts";
import { readMatroska } from "./matroska.ts";
import { readBoxes } from "./mp4.ts";
import { stripBoxes } from "./mp4_strip.ts";
import { readPng, stripPng } from "./png.ts";
import { readRiff, stripWebp } from "./riff.ts";
import { type Span, tolerating } from "./span.ts";
import { exifWithin, readTiff } from "./tiff.ts";
import { POSITION, type Sink, type Trace } from "./traces.ts";
import { readIptc, readPhotoshopResources, readXmp } from "./xmp.ts";

export interface Format {
  /** What kind of tool can clean it. */
  readonly family: "photo" | "tiff" | "raw" | "video" | "audio";
  readonly sign: RegExp;
  readonly read: (file: Span, sink: Sink) => void;
  readonly strip?: (file: Span) => BodyPart[];
}

/** `formatOf` needs this many bytes. */
export const SIGN_BYTES = 32;

// deno-fmt-ignore
const FORMATS: readonly Format[] = [
  { family: "photo", sign: /^\xff\xd8\xff/, read: readJpeg, strip: stripJpeg },
  { family: "photo", sign: /^\x89PNG\r\n/, read: readPng, strip: stripPng },
  { family: "photo", sign: /^RIFF....WEBP/s, read: readRiff, strip: stripWebp },
  { family: "raw", sign: /^....ftypcrx /s, read: readBoxes },
  { family: "photo", sign: /^....ftyp(hei.|hev.|avi[fs]|m[is]f\d)/s, read: readBoxes, strip: stripBoxes },
  { family: "video", sign: /^\0...(ftyp|styp|moof|wide|free|skip|pnot)|^....(moov|mdat)[^]*\0/s, read: readBoxes, strip: stripBoxes },
  { family: "photo", sign: /^\0\0\0\f(JXL |jP {2})/, read: readBoxes },
  { family: "raw", sign: /^(II\*\0....CR|IIR[OS]|MMOR|IIU\0|II\xbc)/s, read: readTiff },
  { family: "tiff", sign: /^(II[*+]\0|MM\0[*+])/, read: readTiff },
  { family: "raw", sign: /^(II|MM)....HEAP/s, read: readCiff },
  // Fujifilm's raw file has a whole JPEG at a stated offset.
  { family: "raw", sign: /^FUJIFILMCCD-RAW/, read: (file, sink) => sink.embedded(file.slice(file.number(84, 4))) },
  { family: "raw", sign: /^\0MRM/, read: (file, sink) => readTiff(exifWithin(file.slice(file.text(0, 512).indexOf("\0TTW"))), sink) },
  { family: "video", sign: /^\cZE\xdf\xa3/, read: readMatroska },
  { family: "video", sign: /^RIFF....AVI /s, read: readRiff },
  { family: "audio", sign: /^(RIFF|RF64|FORM)....(WAVE|AIF[FC])/s, read: readRiff },
  { family: "audio", sign: /^OggS\0/, read: readOgg },
  { family: "audio", sign: /^(ID3[\cB-\cD]|fLaC|MAC [^ -~]|MP\+[^ -~]|MPCK|wvpk|\xff[\xe2-\xfd])/, read: readTaggedAudio },
];

/** Takes a file's first bytes, one character for each. */
export function formatOf(start: string): Format | undefined {
  return FORMATS.find(({ sign }) => sign.test(start));
}

/** Formats that we do not walk keep their metadata at one end. */
const SEARCHED_BYTES = 512 * 1024;
const MARKS =
  // deno-lint-ignore no-control-regex
  /(?<exif>Exif\0\0(?:II\*\0|MM\0\*))|(?<xmp><x:xmpmeta|<rdf:RDF)|(?<resources>8BIM\cD\cD)|(?<iptc>\x1c\cB\0\0\cB)|(?<film>ftyp(?:mp4|iso|qt ))|\xa9xyz....[+-]\d/gs;
const MAX_MARKS = 64;
const MAX_XMP_BYTES = 256 * 1024;
const MAX_DEPTH = 3;
const MAX_TRACES = 200;

/**
 * Throws only `TooComplex`. A file of no known format is searched for the blocks that have marks.
 */
export function tracesIn(file: Span): Trace[] {
  const traces = new Map<string, Trace>();
  let depth = 0;
  const deeper = (read: () => void): void => {
    if (depth > MAX_DEPTH) return;
    depth++;
    tolerating(read);
    depth--;
  };
  const sink: Sink = {
    report: (trace) =>
      void (traces.size < MAX_TRACES && traces.set(trace.kind + trace.text, trace)),
    embedded: (span) => deeper(() => formatOf(span.text(0, SIGN_BYTES))?.read(span, sink)),
    opaque(span): void {
      const tail = Math.max(SEARCHED_BYTES, span.size - SEARCHED_BYTES);
      for (const from of span.size > SEARCHED_BYTES ? [0, tail] : [0]) {
        for (
          const { index, groups } of span.text(from, SEARCHED_BYTES).matchAll(MARKS).take(MAX_MARKS)
        ) {
          const rest = span.slice(from + index);
          if (groups!.exif) deeper(() => readTiff(exifWithin(rest), sink));
          else if (groups!.xmp) deeper(() => readXmp(rest.slice(0, MAX_XMP_BYTES), sink));
          else if (groups!.resources) deeper(() => readPhotoshopResources(rest, sink));
          else if (groups!.iptc) deeper(() => readIptc(rest, sink));
          else if (groups!.film) sink.embedded(span.slice(from + index - 4));
          else sink.report(POSITION);
        }
      }
    },
  };
  if (formatOf(file.text(0, SIGN_BYTES))) sink.embedded(file);
  else sink.opaque(file);
  return [...traces.values()];
}

/** What to send in the file's place, as plain data, with its neighbouring ranges joined. */
export function strippedParts(file: Span, { strip }: Format): BodyPart[] {
  const parts: BodyPart[] = [];
  for (const part of strip!(file)) {
    const last = parts.at(-1);
    if (lengthOf([part]) <= 0) continue;
    if (!("end" in part)) parts.push(Uint8Array.from(part));
    else if (last && "end" in last && last.end === part.start && last.isBlank === part.isBlank) {
      parts[parts.length - 1] = { ...last, end: part.end };
    } else parts.push({ start: part.start, end: part.end, isBlank: part.isBlank });
  }
  return parts;
}
