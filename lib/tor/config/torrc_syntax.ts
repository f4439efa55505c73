/** The syntax of a torrc, as tor's `doc/torrc_format.txt` gives it. @module */

import { fromUtf8, utf8 } from "../../base/bytes.ts";

export type Option = readonly [name: string, value: string];

export interface TorrcEntry {
  /** The line that it starts on, counted from 1. */
  readonly line: number;
  /** The name is as written, but for a `+` or `/` before it. */
  readonly name: string;
  /** Empty where the entry clears its option, and undefined where the quoting is broken. */
  readonly value: string | undefined;
  /** The entry as written, without its comments. */
  readonly text: string;
}

const BLANKS_AND_COMMENTS = /(?:[ \t-\r]+|#[^\n]*)*/y;
const NAME = /((?:(?!\\\n)[^ \t-\r#])*)[ \t]*/y;
const QUOTED = /"((?:[^"\\\n]|\\[xX][\da-fA-F]{2}|\\[0-7nrt"'\\])*)"[ \t]*(?=[#\n]|$)/y;
const UP_TO_COMMENT = /(?:(?!\\\n)[^\n#])*/y;
/** Once a value has been continued, a comment no longer ends it. */
const CONTINUATION = /(?:\\\n(?:\\\n|#[^\n]*\n?|[^\n#])*)?/y;
const REST_OF_LINE = /[^\n]*/y;
const ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t" };

export function parseTorrc(source: string): TorrcEntry[] {
  let offset = 0;
  let line = 1;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = offset;
    const match = pattern.exec(source);
    offset += match?.[0].length ?? 0;
    line += (match?.[0] ?? "").split("\n").length - 1;
    return match;
  };
  const takeValue = (): Pick<TorrcEntry, "value" | "text"> => {
    if (source[offset] === '"') {
      const quoted = take(QUOTED);
      if (quoted) return { value: unescape(quoted[1]!), text: quoted[0] };
      return { value: undefined, text: take(REST_OF_LINE)![0] };
    }
    const start = take(UP_TO_COMMENT)![0];
    const text = start + take(CONTINUATION)![0].replace(/\\\n|#[^\n]*\n?/g, "");
    return { value: text.trim(), text };
  };

  const entries: TorrcEntry[] = [];
  for (take(BLANKS_AND_COMMENTS); offset < source.length; take(BLANKS_AND_COMMENTS)) {
    const startsOn = line;
    const key = take(NAME)![1]!;
    const { value, text } = takeValue();
    entries.push({
      line: startsOn,
      name: key.replace(/^[+/]/, ""),
      value: key.startsWith("/") ? "" : value,
      text: `${key} ${text}`,
    });
  }
  return entries;
}

function unescape(quoted: string): string {
  const pieces = quoted.match(/\\[xX]..|\\[0-7]{1,3}|\\.|[^\\]+/g) ?? [];
  const bytes = pieces.flatMap((piece) => {
    if (/^\\[xX]/.test(piece)) return parseInt(piece.slice(2), 16);
    if (/^\\[0-7]/.test(piece)) return parseInt(piece.slice(1), 8);
    return [...utf8(piece[0] === "\\" ? ESCAPES[piece[1]!] ?? piece[1]! : piece)];
  });
  // tor holds it as a C string, which ends at a zero.
  return fromUtf8(Uint8Array.from(bytes)).split("\0")[0]!;
}

/** Each value is quoted, so that none can end its line or start a comment. */
export function formatTorrc(options: readonly Option[]): string {
  return options.map(([name, value]) => `${name} ${quote(value)}\n`).join("");
}

function quote(value: string): string {
  const escaped = [...utf8(value)].map((byte) =>
    byte < 0x20 || byte > 0x7e || byte === 0x22 || byte === 0x5c
      ? `\\x${byte.toString(16).padStart(2, "0")}`
      : String.fromCharCode(byte)
  );
  return `"${escaped.join("")}"`;
}
