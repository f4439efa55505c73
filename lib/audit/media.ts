/** Finds positions, serial numbers and names in the metadata of photos and videos. @module */

import { Buffer, isUtf8 } from "node:buffer";
import { inflateSync } from "node:zlib";
import { quietly } from "../base/errors.ts";
import type { OpenFile } from "../site/paths/disk.ts";
import { excerpt, type Found, INFLATING, matchScanner, type Scanner } from "./scanning.ts";

const REMEDY = 'Strip it, as with "mat2" or "exiftool -all="';
const [EXIF_TABLE, GPS_TABLE, GPS_LATITUDE] = [0x8769, 0x8825, 2];
const SERIAL_TAGS = [0xa431, 0xa435, 0xc62f];
const NAME_TAGS = [0x013b, 0xa430];
/** A JPEG segment's limit, which other formats keep to in practice. */
const EXIF_BYTES = 65_536;

const POSITION: Found = {
  severity: "serious",
  kind: "position",
  message: `the GPS position where it was taken. ${REMEDY}`,
};
const SERIAL: Found = {
  severity: "serious",
  kind: "serial-number",
  message: `the camera's serial number. ${REMEDY}`,
};

export function authorHit(name: string): Found[] {
  const plain = name.replace(/<[^>]*>|\0/g, " ").replace(/\s+/g, " ").trim();
  if (/^(|unknown|anonymous|user|author|microsoft office user|matplotlib v.*)$/i.test(plain)) {
    return [];
  }
  return [{
    severity: "serious",
    kind: "author",
    message: `the author field "${excerpt(plain)}". ${REMEDY}`,
  }];
}

/** The markers before EXIF in JPEG and HEIF, PNG, and WebP. */
const scanExif = matchScanner(/(?<=Exif\0\0|eXIf|EXIF[^]{4})(?:II\*\0|MM\0\*)/g, {
  reach: EXIF_BYTES,
  judge: ({ index, input }) =>
    readExif(Buffer.from(input.slice(index, index + EXIF_BYTES), "latin1")),
});

/** ImageMagick and GIMP keep a photo's EXIF in a PNG as hexadecimal text, mostly compressed. */
const scanPngText = matchScanner(/([^]{4})(tEXt|zTXt)(Author|Raw profile type (?:exif|APP1))\0/g, {
  reach: EXIF_BYTES,
  judge: ({ 0: start, 1: length, 2: chunk, 3: keyword, index, input }) => {
    const end = index + 8 + Math.min(Buffer.from(length!, "latin1").readUInt32BE(), EXIF_BYTES);
    const stored = Buffer.from(input.slice(index + start.length, end), "latin1");
    let text = "";
    quietly(() =>
      text = (chunk === "tEXt" ? stored : inflateSync(stored.subarray(1), INFLATING)).toString(
        "latin1",
      )
    );
    if (keyword === "Author") return authorHit(text);
    const hex = /(?:49492a00|4d4d002a)[\da-f]*/i.exec(text.replace(/\s/g, ""));
    return hex ? readExif(Buffer.from(hex[0], "hex")) : [];
  },
});

/** A TIFF file, which most raw photos are, may have its tables anywhere. */
export async function auditTiff(file: OpenFile, size: number): Promise<Found[]> {
  const header = Buffer.from(await file.read(0, 8));
  const first = Math.min(
    size,
    header[0] === 0x49 ? header.readUInt32LE(4) : header.readUInt32BE(4),
  );
  const from = Math.max(0, first - EXIF_BYTES);
  const near = Buffer.from(await file.read(from, Math.min(size - from, 2 * EXIF_BYTES)));
  return readExif(header, { near, from });
}

/** XMP, which PDF has too, and the position that phones put in a video. */
export const scanXmp: Scanner = matchScanner(
  /(exif:GPSLatitude(?:="|>)\d|\xa9xyz[^]{4}[+-]\d|quicktime\.location\.ISO6709)|(:(?:Body)?SerialNumber(?:="|>)\w)|<(dc:creator|pdf:Author)>([^]{0,1000}?)<\/\3>/g,
  {
    reach: 2048,
    judge: ([, position, serial, , name]) =>
      position ? [POSITION] : serial ? [SERIAL] : authorHit(asUtf8(name!)),
  },
);

export const MEDIA_SCANNERS: readonly Scanner[] = [scanExif, scanPngText, scanXmp];

/** A binary file is scanned with one character for each byte, and a text file decoded. */
function asUtf8(text: string): string {
  const bytes = Buffer.from(text, "latin1");
  return /[^\0-\xff]/.test(text) || !isUtf8(bytes) ? text : bytes.toString();
}

/** Reads the tables in `near`, which holds the bytes at offset `from` of what `header` starts. */
function readExif(header: Buffer, { near, from } = { near: header, from: 0 }): Found[] {
  const isLittle = header[0] === 0x49;
  const short = (at: number): number =>
    isLittle ? near.readUInt16LE(at - from) : near.readUInt16BE(at - from);
  const long = (at: number): number =>
    isLittle ? near.readUInt32LE(at - from) : near.readUInt32BE(at - from);
  const found: Found[] = [];
  const readTable = (start: number, table: number): void => {
    for (let entry = start + 2, left = short(start); left > 0; entry += 12, left--) {
      const [tag, count] = [short(entry), long(entry + 4)];
      const at = count > 4 ? long(entry + 8) : entry + 8;
      const text = (): string =>
        at < from ? "" : near.toString("utf8", at - from, at - from + Math.min(count, 200));
      if (table === GPS_TABLE) {
        // A camera with no fix writes zeros.
        if (tag === GPS_LATITUDE && [0, 8, 16].some((part) => long(long(entry + 8) + part) > 0)) {
          found.push(POSITION);
        }
      } else if (SERIAL_TAGS.includes(tag) && /[1-9a-z]/i.test(text())) found.push(SERIAL);
      else if (NAME_TAGS.includes(tag)) found.push(...authorHit(text()));
      else if (table === 0 && (tag === EXIF_TABLE || tag === GPS_TABLE)) {
        quietly(() => readTable(long(entry + 8), tag));
      }
    }
  };
  // An offset that points outside ends the reading, and what was found until then stands.
  quietly(() => readTable(isLittle ? header.readUInt32LE(4) : header.readUInt32BE(4), 0));
  return found;
}
