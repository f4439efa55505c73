/** What the audit's scanners share, and the loop that streams a file through them. @module */

import { constants } from "node:zlib";

export type Severity = "serious" | "warning";

export type FindingKind =
  | "external-resource"
  | "analytics"
  | "position"
  | "serial-number"
  | "author"
  | "home-path"
  | "private-key"
  | "source-map"
  | "leftover"
  | "unreadable";

export interface Hit {
  /** An offset into the text that was scanned. */
  readonly at: number;
  readonly severity: Severity;
  readonly kind: FindingKind;
  /** What was found, and what to do about it. */
  readonly message: string;
  /** The host that a resource comes from, which is no finding when it is the site's own. */
  readonly host?: string;
}

/** A hit without its place. */
export type Found = Omit<Hit, "at">;

/**
 * Looks through `text`, and returns how much of it is done with. The rest comes again with more
 * after it, unless `isLast`.
 */
export type Scanner = (
  text: string,
  context: { isLast: boolean; report: (hit: Hit) => void },
) => number;

export const MAX_PART_BYTES = 4 * 1024 * 1024;
/** Metadata is small, and a cut or huge stream gives what it has. */
export const INFLATING = { maxOutputLength: MAX_PART_BYTES, finishFlush: constants.Z_SYNC_FLUSH };

/** A tag or a script that is longer than this is scanned in pieces. */
const MAX_CARRIED = 4 * 1024 * 1024;

/** A scanner for matches no longer than `reach`. `pattern` needs the `g` flag. */
export function matchScanner(
  pattern: RegExp,
  { reach, judge }: { reach: number; judge: (match: RegExpExecArray) => Found[] },
): Scanner {
  return (text, { isLast, report }) => {
    let done = isLast ? text.length : Math.max(0, text.length - reach);
    for (const match of text.matchAll(pattern)) {
      if (match.index >= done) break;
      for (const hit of judge(match)) report({ ...hit, at: match.index });
      done = Math.max(done, match.index + match[0].length);
    }
    return done;
  };
}

/** Feeds one scanner a file piece by piece, and turns its offsets into lines. */
export class Feed {
  readonly #scanner: Scanner;
  #carried = "";
  #line = 1;

  constructor(scanner: Scanner) {
    this.#scanner = scanner;
  }

  push(piece: string, isLast: boolean): (Hit & { line: number })[] {
    const text = this.#carried + piece;
    const hits: Hit[] = [];
    const done = this.#scanner(text, {
      isLast: isLast || text.length > MAX_CARRIED,
      report: (hit) => hits.push(hit),
    });
    let next = text.indexOf("\n");
    const lineAt = (offset: number): number => {
      for (; next >= 0 && next < offset; next = text.indexOf("\n", next + 1)) this.#line++;
      return this.#line;
    };
    const located = hits.sort((left, right) => left.at - right.at).map((hit) => ({
      ...hit,
      line: lineAt(hit.at),
    }));
    lineAt(done);
    this.#carried = text.slice(done);
    return located;
  }
}

/** Text from a file, cut to fit a line of the report. */
export function excerpt(text: string): string {
  return text.length > 100 ? `${text.slice(0, 97)}...` : text;
}
