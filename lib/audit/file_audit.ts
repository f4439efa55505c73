/**
 * What one file gives away, and what may be sent in its place. It does no I/O of its own.
 * @module
 */

import type { Buffer } from "node:buffer";
import { basename } from "node:path";
import { assemble, type BodyPart, lengthOf, partsWithin } from "../base/body_parts.ts";
import { type Format, formatOf, strippedParts, tracesIn } from "../formats/media/formats.ts";
import { Damaged, Span } from "../formats/media/span.ts";
import { inflated, type Packing } from "../formats/media/traces.ts";
import { signedRanges } from "../http/links.ts";
import { mediaTypeOf } from "../http/media_types.ts";
import { type OriginHint, originHintsIn } from "./built_for.ts";
import { auditZip, pdfScanners, scanOldOffice, scanRtf, scanTrack, scanXmp } from "./documents.ts";
import { type Family, findingOf, METADATA_KINDS, remedyFor } from "./remedies.ts";
import { scanManifest, scanMarkup, scanScript, scanStyle, scanXml } from "./resources.ts";
import { type Located, scanFile, type Scanner } from "./scanning.ts";
import { scanPrivateKeys, TRACE_SCANNERS } from "./traces.ts";

export interface Named {
  /** The path is from the site's root. */
  readonly path: string;
  /** Where it lies, for the remedy's command. */
  readonly realPath: string;
}

/** With neither field, the file may go as it is. */
export interface StripVerdict {
  /** What to send in its place. */
  readonly parts?: readonly BodyPart[];
  /** Why it must not be sent, and the remedy. */
  readonly withheld?: string;
}

export interface FileReport {
  readonly hits: Located[];
  readonly hints: OriginHint[];
  /** Whether stripping can clean it, where it would otherwise be withheld. */
  readonly isStrippable: boolean;
}

export const SNIFFED_BYTES = 4096;
const HINT_BYTES = 128 * 1024;
/** Of a binary file, a key is looked for this near to an end. */
const END_BYTES = 512 * 1024;
const MAX_PACKINGS = 2;

const latin1 = (bytes: Buffer): string => bytes.toString("latin1");

/** What a file is, by its first bytes and, where those do not tell, by its name. */
type Kind =
  | { readonly is: "media"; readonly format: Format }
  | { readonly is: "packed"; readonly packing: Packing }
  | { readonly is: "pdf" | "zip" | "old office" | "binary" }
  | { readonly is: "text"; readonly encoding: string; readonly metadata?: [Scanner, Family] };

function kindOf(start: string, name: string): Kind {
  const encoding = /^\xff\xfe.\0/s.test(start)
    ? "utf-16le"
    : start.startsWith("\xfe\xff\0")
    ? "utf-16be"
    : "utf-8";
  const isText = encoding !== "utf-8" || !start.includes("\0");
  const format = encoding === "utf-8" ? formatOf(start) : undefined;
  if (format) return { is: "media", format };
  if (start.startsWith("PK\x03\x04")) return { is: "zip" };
  if (start.startsWith("\xd0\xcf\x11\xe0")) return { is: "old office" };
  if (start.startsWith("\x1f\x8b")) return { is: "packed", packing: "gzip" };
  if (start.startsWith("(\xb5/\xfd")) return { is: "packed", packing: "zstd" };
  if (/\.br$/i.test(name)) return { is: "packed", packing: "brotli" };
  if (start.includes("%PDF-") && (start.startsWith("%PDF-") || /\.pdf$/i.test(name))) {
    return { is: "pdf" };
  }
  return isText
    ? { is: "text", encoding, metadata: metadataOfText(start.replaceAll("\0", ""), name) }
    : { is: "binary" };
}

/** A feed's author and a page's are no metadata: the owner shows them on purpose. */
function metadataOfText(start: string, name: string): [Scanner, Family] | undefined {
  const root = /^[^<]{0,9}(?:<[?!][^<>]*>\s*)*<([\w:]+)/.exec(start)?.[1] ?? "";
  const is = (roots: RegExp, names: RegExp): boolean => roots.test(root) || names.test(name);
  if (is(/^(gpx|kml|TrainingCenterDatabase)$/, /\.(gpx|kml|tcx)$/i)) return [scanTrack, "track"];
  if (is(/^x:xmpmeta$/, /\.xmp$/i)) return [scanXmp, "track"];
  if (is(/^svg$/, /\.svg$/i)) return [scanXmp, "svg"];
  if (start.startsWith("%!PS")) return [scanXmp, "other"];
  return start.startsWith("{\\rtf") || /\.rtf$/i.test(name) ? [scanRtf, "old document"] : undefined;
}

/** Most of a site is text that has no place for metadata, which its start shows. */
export function isPlainText(start: string, path: string): boolean {
  const kind = kindOf(start, basename(path));
  return kind.is === "text" && !kind.metadata;
}

function decoderFor(encoding: string): (bytes: Buffer) => string {
  const decoder = new TextDecoder(encoding);
  return (bytes) => decoder.decode(bytes, { stream: true });
}

function metadataIn(file: Span, name: string, depth = 0): [Located[], Family] {
  const kind = kindOf(file.text(0, SNIFFED_BYTES), name);
  const scanBytes = (scanners: Scanner[]): Located[] =>
    scanFile(file, { scanners, decode: latin1 }).map((hit) => ({ ...hit, line: undefined }));
  switch (kind.is) {
    case "media":
    case "binary":
      return [tracesIn(file).map(findingOf), kind.is === "media" ? kind.format.family : "other"];
    case "pdf":
      return [scanBytes(pdfScanners(file)), "document"];
    case "old office":
      return [scanBytes([scanOldOffice]), "old document"];
    case "zip": {
      const { found, isTrack } = auditZip(file);
      return [found, isTrack ? "track" : "document"];
    }
    case "packed": {
      if (depth === MAX_PACKINGS) return [[], "packed"];
      const innerName = name.replace(/\.(gz|br|zst)$|(?<=\.svg)z$/i, "");
      const [hits] = metadataIn(inflated(file, kind.packing), innerName, depth + 1);
      return [hits.map((hit) => ({ ...hit, line: undefined })), "packed"];
    }
    case "text": {
      if (!kind.metadata) return [[], "other"];
      const [scanner, family] = kind.metadata;
      const hits = scanFile(file, { scanners: [scanner], decode: decoderFor(kind.encoding) });
      return [scanner === scanTrack ? hits.slice(0, 1) : hits, family];
    }
  }
}

function metadataWithRemedy(file: Span, { path, realPath }: Named): Located[] {
  const [hits, family] = metadataIn(file, basename(path));
  return hits.map((hit) => ({ ...hit, message: `${hit.message}. ${remedyFor(family, realPath)}` }));
}

export function auditFile(file: Span, named: Named): FileReport {
  const name = basename(named.path);
  const kind = kindOf(file.text(0, SNIFFED_BYTES), name);
  const hits = metadataWithRemedy(file, named);
  if (kind.is !== "text") {
    const ends = [file.slice(0, END_BYTES), file.slice(Math.max(END_BYTES, file.size - END_BYTES))];
    const keys = ends.flatMap((end) =>
      scanFile(end, { scanners: [scanPrivateKeys], decode: latin1 })
    );
    const isStrippable = hits.length > 0 && judgeFile(file, named).parts !== undefined;
    return {
      hits: [...hits, ...keys.map((hit) => ({ ...hit, line: undefined }))],
      hints: [],
      isStrippable,
    };
  }
  const start = decoderFor(kind.encoding)(file.bytes(0, HINT_BYTES));
  const signedLines = signedRanges(start).map((range) =>
    range.map((at) => start.slice(0, at).split("\n").length)
  );
  const scanners = [...scannersFor(name), ...TRACE_SCANNERS];
  for (const hit of scanFile(file, { scanners, decode: decoderFor(kind.encoding) })) {
    const isSigned = signedLines.some(([first, last]) => hit.line! >= first! && hit.line! <= last!);
    hits.push(isSigned ? { ...hit, isFixed: true } : hit);
  }
  hits.sort((left, right) => left.line! - right.line!);
  return { hits, hints: originHintsIn(start, name), isStrippable: false };
}

function scannersFor(name: string): Scanner[] {
  const type = mediaTypeOf(name).name;
  if (/\.webmanifest$|^manifest\.json$/i.test(name)) return [scanManifest];
  if (type.includes("svg")) return [scanMarkup, scanXml];
  if (type.includes("html")) return [scanMarkup];
  if (type.includes("xml")) return [scanXml];
  return type === "text/css" ? [scanStyle] : type === "text/javascript" ? [scanScript] : [];
}

/**
 * Decides what `--strip-metadata` sends. What is stripped is read again, and withheld if anything
 * is left.
 */
export function judgeFile(file: Span, named: Named): StripVerdict {
  const format = formatOf(file.text(0, SNIFFED_BYTES));
  let parts: BodyPart[] | undefined;
  try {
    parts = format?.strip && strippedParts(file, format);
  } catch (error) {
    if (!(error instanceof Damaged)) throw error;
    return {
      withheld: `its metadata cannot be taken out, as ${error.message}. Save or copy it again`,
    };
  }
  const left = metadataWithRemedy(parts ? spanOfParts(file, parts) : file, named)
    .find(({ severity, kind }) => severity === "serious" && METADATA_KINDS.has(kind));
  return left ? { withheld: `it holds ${left.message}` } : { parts };
}

function spanOfParts(file: Span, parts: readonly BodyPart[]): Span {
  const source = { subarray: (start: number, end: number) => file.bytes(start, end - start) };
  return Span.ofFile(
    lengthOf(parts),
    (start, length) => assemble(source, [...partsWithin(parts, { start, end: start + length })]),
  );
}
