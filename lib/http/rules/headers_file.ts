/**
 * Reads Netlify's `_headers` file: a path on a line, and its headers on the lines below.
 * @module
 */

import { lookalikeIn } from "../../base/text_file.ts";
import { headerProblem } from "../headers.ts";
import { type HeaderChanges, type HeaderRule, headerRule, joinValues } from "./header_rules.ts";
import { captureNames, parseFilePattern, type Pattern } from "./patterns.ts";
import { type ReportLine, type RuleLine, withoutComment } from "./rule_text.ts";

interface Block {
  readonly line: RuleLine;
  readonly path: string;
  /** Text where the path is no pattern. */
  readonly pattern: Pattern | string;
  readonly headers: HeaderChanges;
  isEmpty: boolean;
}

const HEADER_AFTER_PATH = /\s+(?=!\s*[\w-]+$|[A-Za-z][\w-]*\s*:)/;
/** A `#` after a space, outside quotes and angle brackets. */
const COMMENT_AFTER_VALUE = /^((?:"[^"]*"|<[^<>]*>|[^"<])+?)\s#(.?)/;
const MAX_LINE = 16_384;

export function parseHeadersFile(lines: readonly RuleLine[], report: ReportLine): HeaderRule[] {
  const blocks: Block[] = [];
  for (const line of lines) {
    let text = line.text.trim();
    let block = blocks.at(-1);
    const complain = (problem: string): void => report(line.number, problem);
    if (isPath(line, block)) {
      if (block?.isEmpty && block.line.number === line.number - 1) {
        report(block.line.number, "this path has no header. Repeat the headers under each path");
      }
      const written = withoutComment(text).trim().slice(0, MAX_LINE);
      const gap = HEADER_AFTER_PATH.exec(written);
      const path = written.slice(0, gap?.index).replace(/(?<!\/):$/, "");
      const pattern = /\s\/|\s\*/.test(path) ? "a line takes one path" : parseFilePattern(path);
      if (typeof pattern === "string") complain(`skipped with its headers, as ${pattern}`);
      blocks.push(block = { line, path, pattern, headers: new Map(), isEmpty: true });
      if (!gap) continue;
      text = text.slice(gap.index + gap[0].length);
    }
    if (block) readHeader(text, { block, complain });
    else complain("skipped, as no path stands above this header");
  }
  return blocks.flatMap(({ pattern, headers }) =>
    typeof pattern === "string" ? [] : [headerRule(pattern, headers)]
  );
}

/**
 * Also true of a path that is written wrongly, whose headers must not go to the path above it. A
 * header that is written wrongly costs only its own line.
 */
function isPath({ text }: RuleLine, above: Block | undefined): boolean {
  const content = withoutComment(text).trim();
  if (/^\/\/\s/.test(content)) return false;
  if (/^(\/|https?:\/\/)/i.test(content)) return true;
  if (/^(!|[\w-]+\s*:)/.test(content)) return false;
  const isIndented = above !== undefined && text.search(/\S/) > above.line.text.search(/\S/);
  return !isIndented && !/^[\w-]+[\s=]+\S/.test(content);
}

/** Reads `Name: value`, or `! Name` to remove one. */
function readHeader(
  text: string,
  { block, complain }: { block: Block; complain: (problem: string) => void },
): void {
  block.isEmpty = false;
  const skip = (why: string): void => complain(`skipped, as ${why}`);
  if (text.length > MAX_LINE) return skip(`a line has at most ${MAX_LINE} characters`);
  const colon = withoutComment(text).indexOf(":");
  if (text[0] !== "!" && colon < 0) return skip('a header needs a colon: write "Name: value"');
  const name = (text[0] === "!" ? withoutComment(text).slice(1) : text.slice(0, colon)).trim();
  let value = text[0] === "!" ? undefined : text.slice(colon + 1).trim().replaceAll("\t", " ");
  const [, beforeComment, afterMark] = COMMENT_AFTER_VALUE.exec(value ?? "") ?? [];
  value = beforeComment?.trim() ?? value;

  const problem = headerProblem(name, value ?? "");
  if (problem && /^basic-auth$/i.test(name)) {
    return skip(`${problem}. "${block.path}" is open to all`);
  }
  if (problem) return skip(lookalikeIn(text) ? `it holds ${lookalikeIn(text)}` : problem);
  const captures = typeof block.pattern === "string" ? [] : captureNames(block.pattern);
  const capture = captures.find((one) => value?.includes(`:${one}`));
  if (capture) return skip(`":${capture}" is not filled in within a header's value`);
  if (afterMark?.trim()) {
    complain(
      'what follows "#" was read as a comment. Put a space after it, or the value in quotes',
    );
  }
  // Within one block, a repeated name adds to the value.
  const earlier = block.headers.get(name.toLowerCase());
  block.headers.set(
    name.toLowerCase(),
    earlier && value ? joinValues(name.toLowerCase(), [earlier, value]) : value,
  );
}
