/** Finds the authors of documents and drawings, and the positions in tracks. @module */

import { Buffer } from "node:buffer";
import { quietly, UNUSABLE_FILE } from "../base/errors.ts";
import { type Span, tolerating } from "../formats/media/span.ts";
import { inflated, personIn, POSITION } from "../formats/media/traces.ts";
import { tracesInXmp } from "../formats/media/xmp.ts";
import { findingOf } from "./remedies.ts";
import { type Found, matchScanner, type Scanner } from "./scanning.ts";

function authorHit(name: string): Found[] {
  return personIn(name).map(findingOf);
}

const XMP_REACH = 2048;

export const scanXmp: Scanner = (text, { isLast, report }) => {
  const done = isLast ? text.length : Math.max(0, text.length - XMP_REACH);
  for (const [at, trace] of tracesInXmp(text)) {
    if (at <= done) report({ ...findingOf(trace), at });
  }
  return done;
};

/** GPX, KML and Garmin's TCX. One position tells enough, so a track's others are not reported. */
export const scanTrack: Scanner = (text, { report }) => {
  const at = text.search(
    /<(?:trkpt|wpt|rtept)\s[^<>]{0,100}?lat\s*=|<(?:coordinates|gx:coord|LatitudeDegrees)>/,
  );
  if (at >= 0) report({ ...findingOf(POSITION), at });
  return Math.max(0, at + 1, text.length - 128);
};

const scanInfo = matchScanner(
  /\/Author\s*(?:\(((?:\\[^]|\([^()]*\)|[^\\()]){0,500})\)|<([\da-f\s]{2,1000})>|(\d+ 0 R))/gi,
  {
    reach: 2048,
    judge: ([, literal, hex, reference]) =>
      authorHit(reference ? "(set)" : decodePdfString(literal, hex)),
  },
);

/** Newer writers keep their dictionaries in compressed streams. One ends where the next begins. */
const PACKED =
  /\/Type\s{0,9}\/(?:ObjStm|Metadata)[^]{0,300}?stream\r?\n([^]*?)(?=endstream|\/Type\s{0,9}\/(?:ObjStm|Metadata)|$)/g;

/** The streams that they inflate count against the file's budget. */
export function pdfScanners(file: Span): Scanner[] {
  const scanPacked = matchScanner(PACKED, {
    reach: 256 * 1024,
    judge: ([, stream]) => {
      const text = inflated(file.derived(Buffer.from(stream!, "latin1"))).text();
      const found: Found[] = [];
      for (const scan of [scanInfo, scanXmp]) {
        scan(text, { isLast: true, report: (hit) => found.length < 100 && found.push(hit) });
      }
      return found;
    },
  });
  return [scanInfo, scanXmp, scanPacked];
}

function decodePdfString(literal: string | undefined, hex: string | undefined): string {
  const bytes = literal === undefined ? Buffer.from(hex!.replace(/\s/g, ""), "hex") : Buffer.from(
    literal.replace(
      /\\([0-7]{1,3})|\\([^])/g,
      (_, octal, plain) => octal ? String.fromCharCode(parseInt(octal, 8)) : plain,
    ),
    "latin1",
  );
  return bytes[0] === 0xfe ? new TextDecoder("utf-16be").decode(bytes) : bytes.toString("latin1");
}

export const scanRtf: Scanner = matchScanner(/\{\\(?:author|operator) ([^{}]{0,200})\}/g, {
  reach: 256,
  judge: ([, name]) => authorHit(name!),
});

/** The id of the summary section in the .doc, .xls and .ppt of Office 97. */
// deno-lint-ignore no-control-regex
const SUMMARY_ID = /\xe0\x85\x9f\xf2\xf9\x4f\x68\x10\xab\x91\x08\0\x2b\x27\xb3\xd9/g;
const AUTHOR = 4;
const LAST_AUTHOR = 8;

export const scanOldOffice: Scanner = matchScanner(SUMMARY_ID, {
  reach: 4096,
  judge: ({ index, input }) => {
    const section = Buffer.from(input.slice(index + 20, index + 4096), "latin1");
    const found: Found[] = [];
    quietly(UNUSABLE_FILE, () => {
      for (let entry = 0; entry < section.readUInt32LE(4); entry++) {
        if (![AUTHOR, LAST_AUTHOR].includes(section.readUInt32LE(8 + 8 * entry))) continue;
        const at = section.readUInt32LE(12 + 8 * entry);
        found.push(
          ...authorHit(section.toString("latin1", at + 8, at + 8 + section.readUInt32LE(at + 4))),
        );
      }
    });
    return found;
  },
});

const METADATA_PARTS =
  /^(docProps\/(core|app)\.xml|meta\.xml|word\/comments\.xml|.*\.opf|(?<track>.*\.kml))$/;
const NAME_FIELDS =
  /<(dc:creator|dc:contributor|cp:lastModifiedBy|meta:initial-creator|Company|Manager)(\s[^<>]*)?>([^<]*)<|w:author="([^"]*)"/g;
/** An EPUB names the program that made it as its "book producer". */
const OF_A_PROGRAM = /["']bkp["']/;
const MAX_END_BYTES = 65_557;

/** Reads the few small parts of a zip that hold names, through its central directory. */
export function auditZip(file: Span): { found: Found[]; isTrack: boolean } {
  const result = { found: [] as Found[], isTrack: false };
  const tail = file.slice(file.size - MAX_END_BYTES);
  const end = tail.bytes().lastIndexOf("PK\x05\x06", undefined, "latin1");
  tolerating(() => {
    const directory = file.slice(tail.number(end + 16, 4, true), tail.number(end + 12, 4, true));
    const field = (at: number, size: number): number => directory.number(at, size, true);
    for (let at = 0; end >= 0 && at + 46 <= directory.size && result.found.length < 200;) {
      const wanted = METADATA_PARTS.exec(directory.text(at + 46, field(at + 28, 2)));
      if (wanted) {
        const local = file.slice(field(at + 42, 4));
        const skipped = 30 + local.number(26, 2, true) + local.number(28, 2, true);
        const packed = local.slice(skipped, field(at + 20, 4));
        const xml = (field(at + 10, 2) === 0 ? packed : inflated(packed, "raw")).bytes().toString();
        const found = wanted.groups!.track ? positionsIn(xml) : namesIn(xml);
        result.isTrack ||= found.some(({ kind }) => kind === "position");
        result.found.push(...found);
      }
      at += 46 + field(at + 28, 2) + field(at + 30, 2) + field(at + 32, 2);
    }
  });
  return result;
}

function namesIn(xml: string): Found[] {
  return [
    ...xml.matchAll(NAME_FIELDS).flatMap(([, , attributes = "", text, author]) =>
      OF_A_PROGRAM.test(attributes) ? [] : authorHit(text ?? author!)
    ).take(200),
  ];
}

function positionsIn(xml: string): Found[] {
  const found: Found[] = [];
  scanTrack(xml, { isLast: true, report: (hit) => found.push(hit) });
  return found;
}
