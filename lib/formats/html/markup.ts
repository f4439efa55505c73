/**
 * Reads HTML as far as its tags go, so that markup shown as text or commented out is passed.
 * @module
 */

import type { Edit } from "../text_edits.ts";

export interface Attribute {
  readonly value: string;
  /** Where the value starts. */
  readonly at: number;
}

export interface Tag {
  /** The name is in lower case, as the attributes' names are. An end tag's starts with a slash. */
  readonly name: string;
  readonly start: number;
  readonly end: number;
  readonly attributes: ReadonlyMap<string, Attribute>;
  /** What follows the tag of a script, a style or the like, which is text and not markup. */
  readonly content: string;
}

const TAG_START = /<(?:!--|(\/?[a-z][^\s/>]*))/gi;
/** The spaces are HTML's own, since `\s` would also take a byte within a UTF-8 character. */
const ATTRIBUTE =
  /[\t-\r /]*(?:(>)|([^\t-\r />][^\t-\r />=]*)(?:[\t-\r ]*=[\t-\r ]*(?:"([^"]*)"?|'([^']*)'?|([^\t-\r >]*)))?)/y;
const HOLDS_TEXT = /^(script|style|textarea|title|xmp)$/;

/** Returns how much is done with. Unless the text is whole, an unfinished tag is left for later. */
export function* tagsIn(text: string, { isWhole = true } = {}): Generator<Tag, number> {
  const starts = new RegExp(TAG_START);
  let done = 0;
  for (let start; (start = starts.exec(text)); starts.lastIndex = done) {
    const name = start[1]?.toLowerCase();
    const tag = name ? readAttributes(text, starts.lastIndex) : undefined;
    const holdsText = tag && HOLDS_TEXT.test(name!) && text[tag.end - 2] !== "/";
    const end = !name
      ? text.indexOf("-->", start.index + 2)
      : holdsText
      ? findClose(text, { name, from: tag.end })
      : tag?.end ?? -1;
    if (end < 0 && !isWhole) return start.index;
    done = end < 0 ? text.length : end;
    if (tag) yield { name: name!, start: start.index, ...tag, content: text.slice(tag.end, done) };
  }
  // The last few characters may be the start of a tag or a comment.
  return isWhole ? text.length : Math.max(done, text.length - 3);
}

/** Returns undefined when the text ends within the tag. */
function readAttributes(text: string, from: number): Pick<Tag, "attributes" | "end"> | undefined {
  const attributes = new Map<string, Attribute>();
  ATTRIBUTE.lastIndex = from;
  for (let match; (match = ATTRIBUTE.exec(text));) {
    if (match[1]) return { attributes, end: ATTRIBUTE.lastIndex };
    const name = match[2]!.toLowerCase();
    const quoted = match[3] ?? match[4];
    const value = quoted ?? match[5] ?? "";
    const at = ATTRIBUTE.lastIndex - value.length - (quoted === undefined ? 0 : 1);
    if (!attributes.has(name)) attributes.set(name, { value, at });
  }
  return undefined;
}

function findClose(text: string, { name, from }: { name: string; from: number }): number {
  const close = new RegExp(`</${name}`, "gi");
  close.lastIndex = from;
  return close.exec(text)?.index ?? -1;
}

const NAMED: Record<string, string> = {
  amp: "&",
  lt: "<",
  gt: ">",
  quot: '"',
  apos: "'",
  colon: ":",
  sol: "/",
};

/** Decodes the character references that can stand in a URL. */
export function decodeEntities(text: string): string {
  return text.replace(
    /&#x([\da-f]{1,8});?|&#(\d{1,8});?|&(amp|lt|gt|quot|apos|colon|sol);/gi,
    (_, hex, decimal, name) =>
      name ? NAMED[name.toLowerCase()]! : String.fromCharCode(hex ? parseInt(hex, 16) : +decimal),
  );
}

/** An attribute's value as a browser reads it; empty when it is missing. */
export function valueOf({ attributes }: Tag, name: string): string {
  return decodeEntities(attributes.get(name)?.value ?? "").trim();
}

/** Returns the edit that gives an attribute another value. That must need no escaping in quotes. */
export function withValue(html: string, { value, at }: Attribute, text: string): Edit {
  const quotes = /["']/.test(html[at - 1]!) ? 1 : 0;
  return { start: at - quotes, end: at + value.length + quotes, text: `"${text}"` };
}

/** Reads text that has a character for each byte as UTF-8. */
export function asUtf8(text: string): string {
  return Buffer.from(text, "latin1").toString();
}
