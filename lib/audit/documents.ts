/** Finds the author fields of PDF and office files. @module */

import { Buffer } from "node:buffer";
import { inflateRawSync, inflateSync } from "node:zlib";
import { quietly } from "../base/errors.ts";
import type { OpenFile } from "../site/paths/disk.ts";
import { authorHit, scanXmp } from "./media.ts";
import { type Found, INFLATING, matchScanner, MAX_PART_BYTES, type Scanner } from "./scanning.ts";

const scanInfo = matchScanner(
  /\/Author\s*(?:\(((?:\\[^]|\([^()]*\)|[^\\()]){0,500})\)|<([\da-f\s]{2,1000})>|(\d+ 0 R))/gi,
  {
    reach: 2048,
    judge: ([, literal, hex, reference]) =>
      authorHit(reference ? "(set)" : decodePdfString(literal, hex)),
  },
);

/** Newer writers keep their dictionaries in compressed streams. */
const scanPacked = matchScanner(/\/Type\s*\/(?:ObjStm|Metadata)[^]{0,300}?stream\r?\n/g, {
  reach: 256 * 1024,
  judge: ({ 0: start, index, input }) => {
    const from = index + start.length;
    const end = input.indexOf("endstream", from);
    const found: Found[] = [];
    quietly(() => {
      const text = inflateSync(
        Buffer.from(input.slice(from, end < 0 ? undefined : end), "latin1"),
        INFLATING,
      ).toString("latin1");
      for (const scan of [scanInfo, scanXmp]) {
        scan(text, {
          isLast: true,
          report: (hit) => found.push(hit),
        });
      }
    });
    return found;
  },
});

export const PDF_SCANNERS: readonly Scanner[] = [scanInfo, scanXmp, scanPacked];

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
const [AUTHOR, LAST_AUTHOR] = [4, 8];

export const scanOldOffice: Scanner = matchScanner(SUMMARY_ID, {
  reach: 4096,
  judge: ({ index, input }) => {
    const section = Buffer.from(input.slice(index + 20, index + 4096), "latin1");
    const found: Found[] = [];
    quietly(() => {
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

const METADATA_PARTS = /^(docProps\/(core|app)\.xml|meta\.xml|word\/comments\.xml)$/;
const NAME_FIELDS =
  /<(dc:creator|cp:lastModifiedBy|meta:initial-creator|Company|Manager)(?:\s[^>]*)?>([^<]*)<|w:author="([^"]*)"/g;

/** Reads the few small parts of a zip that hold names, through its central directory. */
export async function auditOfficeZip(file: OpenFile, size: number): Promise<Found[]> {
  const read = async (start: number, length: number): Promise<Buffer> =>
    Buffer.from(
      (await file.read(start, Math.max(0, Math.min(length, size - start, MAX_PART_BYTES)))).buffer,
    );
  const tail = await read(Math.max(0, size - 65_557), 65_557);
  const end = tail.lastIndexOf("PK\x05\x06", undefined, "latin1");
  if (end < 0) return [];
  const directory = await read(tail.readUInt32LE(end + 16), tail.readUInt32LE(end + 12));

  const found: Found[] = [];
  for (let at = 0; at + 46 <= directory.length;) {
    const [nameBytes, extraBytes, commentBytes] = [28, 30, 32].map((field) =>
      directory.readUInt16LE(at + field)
    );
    if (METADATA_PARTS.test(directory.toString("latin1", at + 46, at + 46 + nameBytes!))) {
      const part = await read(
        directory.readUInt32LE(at + 42),
        directory.readUInt32LE(at + 20) + 1024,
      );
      const packed = part.subarray(30 + part.readUInt16LE(26) + part.readUInt16LE(28)).subarray(
        0,
        directory.readUInt32LE(at + 20),
      );
      const xml =
        (directory.readUInt16LE(at + 10) === 0 ? packed : inflateRawSync(packed, INFLATING))
          .toString();
      for (const [, , text, attribute] of xml.matchAll(NAME_FIELDS)) {
        found.push(...authorHit(text ?? attribute!));
      }
    }
    at += 46 + nameBytes! + extraBytes! + commentBytes!;
  }
  return found;
}
