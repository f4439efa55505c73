/**
 * The lines of a rule file, however it was saved. A rule may hide a page, so no byte may cost more
 * than its own line.
 * @module
 */

/** Takes a line's number, and what is wrong with it. */
export type ReportLine = (line: number, problem: string) => void;

export interface RuleLine {
  readonly number: number;
  /** The text keeps its indent. */
  readonly text: string;
}

/** Web pages and word processors leave these in text, where no path or header means them. */
const INVISIBLE = /[\0\u00ad\u200b\u200e\u200f\u2060\ufeff]/g;
const STRICT_UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const WINDOWS_1252 = new TextDecoder("windows-1252");

export function withoutComment(text: string): string {
  return text.replace(/(^|\s)#.*/s, "");
}

/** Those that are neither blank nor a comment. */
export function ruleLines(bytes: Uint8Array, report: ReportLine): RuleLine[] {
  const lines = piecesOf(bytes).flatMap(decodePiece);
  if (lines[0]?.text.startsWith("{\\rtf")) {
    report(1, "this file is rich text, so none of its rules apply. Save it as plain text");
    return [];
  }
  return lines.flatMap(({ text: raw, isGuessed }, index) => {
    const number = index + 1;
    const text = raw.replace(INVISIBLE, "").trimEnd();
    const content = withoutComment(text);
    if (content.trim() === "") return [];
    if (isGuessed && /[^\0-\x7f]/.test(content)) {
      report(
        number,
        "this line is not UTF-8, and was read as Windows-1252. Save the file as UTF-8",
      );
    }
    return [{ number, text }];
  });
}

interface Piece {
  readonly bytes: Uint8Array;
  readonly utf16?: "utf-16le" | "utf-16be";
}

/** PowerShell's `>>` adds UTF-16 to a UTF-8 file, and a shell's `>>` does the reverse. */
function piecesOf(bytes: Uint8Array): Piece[] {
  const isUtf32 = bytes.length >= 4 && [0, 2].some((at) => bytes[at] === 0 && bytes[at + 1] === 0);
  const isBig = bytes[0] === 0xfe && bytes[1] === 0xff || (bytes[0] === 0 && bytes[2] === 0);
  const isLittle = bytes[0] === 0xff && bytes[1] === 0xfe || (bytes[1] === 0 && bytes[3] === 0);
  if (isUtf32 || !(isBig || isLittle)) return [{ bytes }];
  let end = bytes.lastIndexOf(0) + (isBig ? 2 : 1);
  // What follows the last zero is UTF-16 still, unless it has a line end of one byte, or a path.
  const rest = bytes.subarray(end);
  if (!rest.includes(0x0a) && !rest.includes(0x2f)) end = bytes.length - bytes.length % 2;
  const first: Piece = { bytes: bytes.subarray(0, end), utf16: isBig ? "utf-16be" : "utf-16le" };
  return end < bytes.length - 1 ? [first, { bytes: bytes.subarray(end) }] : [first];
}

function decodePiece({ bytes, utf16 }: Piece): { text: string; isGuessed?: boolean }[] {
  const split = (text: string): string[] =>
    text.replace(/\r*\n$/, "").split(/\r{0,2}\n|[\r\u2028\u2029]/);
  if (utf16) return split(new TextDecoder(utf16).decode(bytes)).map((text) => ({ text }));
  // Without its zeros and its mark, the ASCII in UTF-16 or UTF-32 reads as it should.
  const plain = bytes.includes(0) ? bytes.filter((byte) => byte !== 0) : bytes;
  try {
    return split(STRICT_UTF8.decode(plain)).map((text) => ({ text }));
  } catch {
    let offset = 0;
    // This encoding has one character for each byte, so the offsets agree.
    return WINDOWS_1252.decode(plain).split(/(\r{0,2}\n|\r)/).flatMap((guess, index) => {
      const own = plain.subarray(offset, offset += guess.length);
      if (index % 2 === 1) return [];
      try {
        return { text: STRICT_UTF8.decode(own) };
      } catch {
        return { text: guess.replace(/^(ÿþ|þÿ|ï»¿)/, ""), isGuessed: true };
      }
    });
  }
}
