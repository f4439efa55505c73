/** What metadata can tell of a file's maker, and which fields tell it. @module */

import { Buffer, isUtf8 } from "node:buffer";
import zlib from "node:zlib";
import type { Span } from "./span.ts";

export interface Trace {
  /**
   * A `maker-note` is a vendor's own data that we cannot read, which may hold any of the others.
   */
  readonly kind: "position" | "serial-number" | "author" | "maker-note";
  /** The name or contact, for an author. */
  readonly text?: string;
}

/** What the readers report to, and reach each other through. */
export interface Sink {
  report(trace: Trace): void;
  /** Reads a file within the file, such as a thumbnail or a cover. */
  embedded(span: Span): void;
  /** Searches bytes whose structure is not known for the blocks that carry their own marks. */
  opaque(span: Span): void;
}

export const POSITION: Trace = { kind: "position" };
export const SERIAL: Trace = { kind: "serial-number" };
export const MAKER_NOTE: Trace = { kind: "maker-note" };

/** Enough of a field to judge and to show. */
export const MAX_FIELD_BYTES = 1000;
const MAX_INFLATED_BYTES = 4 * 1024 * 1024;

const NOBODY =
  /^(|unknown|anonymous|none|n\/a|user|author|picasa|microsoft office user|matplotlib v.*|\W+)$/i;
const BOILERPLATE = /copyright|\(c\)|all rights reserved|public domain|\b(19|20)\d\d\b|[^\p{L}]/giu;

/**
 * A person's field is known by the name that a field has in XMP, Matroska, Vorbis, APE, PNG or
 * QuickTime.
 */
const PERSON_FIELD =
  /(artist|author|creator|composer|performer|conductor|lyricist|director|photographer|writer|writtenby|encodedby|engineer|owner|contact|e?mail|phone|byline|credit|personinimage)s?(name|sort)?$|^(ci(adr|email|tel|url)|persondisplayname|licensor(name|email|tele|street))/;
const RIGHTS_FIELD = /(copyright|^rights)(notice)?$/;
const POSITION_FIELD = /latitude$|coordinates$|iso6709$|^(recording)?location(eng)?$/;

export function personIn(value: string): Trace[] {
  const text = value.slice(0, MAX_FIELD_BYTES).replace(/<[^<>]*>|\0/g, " ").replace(/\s+/g, " ")
    .trim();
  return NOBODY.test(text) ? [] : [{ kind: "author", text }];
}

/** A notice names someone when more is left than its set phrases. */
export function personInNotice(value: string): Trace[] {
  return personIn(value).filter(({ text }) => text!.replace(BOILERPLATE, "") !== "");
}

/** Cameras fill the field with zeros or blanks when they have none. */
export function serialIn(value: string): Trace[] {
  return /[1-9a-z]/i.test(value) && !/^\s*(none|unknown|n\/a)\b/i.test(value) ? [SERIAL] : [];
}

export function tracesInField(name: string, value: string): Trace[] {
  const key = name.slice(-100).toLowerCase().replace(/[^a-z\d]/g, "");
  if (POSITION_FIELD.test(key)) {
    return /^\W*\d*[.,]?\d*[1-9]/.test(value.slice(0, 50)) ? [POSITION] : [];
  }
  if (/serial(number|no)?$/.test(key)) return serialIn(value);
  if (RIGHTS_FIELD.test(key)) return personInNotice(value);
  return PERSON_FIELD.test(key) ? personIn(value) : [];
}

/** Text whose encoding is not given: UTF-16 by its mark or its zeros, else UTF-8, else Latin-1. */
export function fieldText(span: Span): string {
  const bytes = span.bytes(0, MAX_FIELD_BYTES);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  const isLittle = (bytes[0] === 0xff && bytes[1] === 0xfe) ||
    (bytes[1] === 0 && bytes[2]! > 0 && bytes[3] === 0);
  if (isLittle) return new TextDecoder("utf-16le").decode(bytes);
  return bytes.toString(isUtf8(bytes) ? "utf8" : "latin1");
}

export type Packing = "zlib" | "raw" | "gzip" | "brotli" | "zstd";

const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH, ZSTD_e_flush } = zlib.constants;
/** Each with the flush that makes it give what it has of a cut stream. */
const INFLATERS = {
  zlib: [zlib.inflateSync, Z_SYNC_FLUSH],
  raw: [zlib.inflateRawSync, Z_SYNC_FLUSH],
  gzip: [zlib.gunzipSync, Z_SYNC_FLUSH],
  brotli: [zlib.brotliDecompressSync, BROTLI_OPERATION_FLUSH],
  zstd: [zlib.zstdDecompressSync, ZSTD_e_flush],
} as const;

/** The start of a compressed part, or nothing if it is not one. */
export function inflated(span: Span, packing: Packing = "zlib"): Span {
  const [inflate, finishFlush] = INFLATERS[packing];
  // A part that inflates past the limit is tried again with less of it.
  for (let input = span.bytes(0, MAX_INFLATED_BYTES); input.length > 0;) {
    let output: Uint8Array;
    try {
      output = inflate(input, { maxOutputLength: MAX_INFLATED_BYTES, finishFlush });
    } catch (error) {
      if (!/larger|too large|ERR_BUFFER/i.test(String(error))) break;
      span.derived(Buffer.allocUnsafe(MAX_INFLATED_BYTES));
      input = input.subarray(0, input.length >> 2);
      continue;
    }
    return span.derived(output);
  }
  return span.slice(0, 0);
}
