/** Puts what metadata tells into words, with a command that takes it out. @module */

import { basename, dirname, join } from "node:path";
import { shellWord } from "../base/text.ts";
import type { Format } from "../formats/media/formats.ts";
import type { Trace } from "../formats/media/traces.ts";
import { excerpt, type FindingKind, type Found } from "./scanning.ts";

/** The kinds of file that differ in how they are cleaned. */
export type Family =
  | Format["family"]
  | "svg"
  | "document"
  | "old document"
  | "track"
  | "packed"
  | "other";

export const METADATA_KINDS: ReadonlySet<FindingKind> = new Set([
  "position",
  "serial-number",
  "author",
  "maker-note",
]);

export function findingOf({ kind, text }: Trace): Found {
  const message = {
    "position": "the GPS position where it was made",
    "serial-number": "the serial number of a camera or a lens",
    "author": `the author field "${excerpt(text ?? "")}"`,
    "maker-note": "a maker note that we cannot read, which may hold a serial number or a name",
  }[kind];
  return { kind, message, severity: kind === "maker-note" ? "warning" : "serious" };
}

export function remedyFor(family: Family, path: string): string {
  const file = shellWord(path);
  const copy = shellWord(join(dirname(path), `.clean-${basename(path)}`));
  // The cover of a song and a camera's data track have metadata of their own.
  const remux = `Remove it with: ffmpeg -i ${file} -map '0:V?' -map '0:a?' -map '0:s?' -c copy ` +
    `-map_metadata -1 ${copy} && mv ${copy} ${file}`;
  return {
    "photo": "Remove it with: exiftool -all= --icc_profile:all -tagsfromfile @ -orientation " +
      `-overwrite_original ${file}`,
    "tiff": `Remove it with: exiftool -all= -CommonIFD0= -overwrite_original ${file}`,
    "video": remux,
    "audio": remux,
    // mat2 draws an SVG anew, and fails on one that has no viewBox.
    "svg": String
      .raw`Remove it with: perl -0777 -pi -e 's{<((\w+:)?(metadata|RDF))\b[^>]*(?<!/)>.*?</\1>}{}gs' ${file}`,
    "document": `Remove it with: mat2 --inplace ${file}`,
    "raw": "A raw photo cannot be cleaned. Take it out of the site, and publish a JPEG of it",
    "old document": "Take it out of the site, and publish a PDF of it that mat2 has cleaned",
    "track": "That is what such a file is for. Take it out of the site",
    "packed": "Take it out of the site, or compress a cleaned file again",
    "other": "We know no tool that cleans this format. Take it out of the site",
  }[family];
}
