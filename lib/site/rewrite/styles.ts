/** Saves a visitor the round trips for a page's styles: names them early, or puts them in the page. @module */

import { Buffer, isUtf8 } from "node:buffer";
import type { Bytes } from "../../base/bytes.ts";
import { declaresOtherThanUtf8 } from "../reply/charset.ts";
import { mediaTypeOf } from "../reply/media_types.ts";
import { embeddable, type Outline, outlineOf, urlToken } from "./css.ts";
import { type Tag, tagsIn, valueOf } from "./markup.ts";
import { styleRights } from "./policy.ts";
import { type Edit, edited } from "./source.ts";

export interface StyleParts {
  /** The page's URL, as the browser has it. */
  readonly base: URL;
  readonly inlines: boolean;
  /** A URL in a page, as it stands once the page has been rewritten. */
  readonly resolve: (written: string, base: URL) => URL | null;
  /** What a browser would get at this URL, if that is a file of the site and of this type. */
  readonly read: (url: URL, type: string) => Promise<Bytes | undefined>;
}

export interface PageStyles {
  readonly edits: readonly Edit[];
  /** The paths of the sheets that a browser would find only in another sheet. */
  readonly preloads: readonly string[];
}

interface Sheet extends Outline {
  readonly url: URL;
  readonly text: string;
  /** For each import. Undefined where it is not ours, or cannot be read. */
  readonly imported: readonly (Sheet | undefined)[];
}

export const NO_STYLES: PageStyles = { edits: [], preloads: [] };

/** A link further down a page is rare, and holds up little. */
const SEARCHED_CHARACTERS = 128 * 1024;
/** For each page, since every page carries them again. */
const MAX_INLINED_BYTES = 64 * 1024;
const MAX_SHEETS = 32;
const MAX_PRELOAD_CHARACTERS = 1024;
/** Any other, such as an id, a title or `onload`, is there for a script or a check. */
const PLAIN_ATTRIBUTE = /^(rel|href|type|media)$/;
/** What is in these is not loaded, or not always. */
const INERT = /^\/?(noscript|template|svg|math|iframe|noembed|noframes)$/;
const LOOKS_FOR_LINKS =
  /(?:querySelector(?:All)?|getElementsByTagName|\$|jQuery|find)\(\s*["'`](?:[^"'`]{0,80}[\s,>])?link(?![\w-])/i;
/** A sheet that uses such a variable gives the URL its own base. */
const URL_IN_VARIABLE = /--[\w-]{1,80}\s*:[^;{}<>]{0,200}url\(/i;

export class StyleFinder {
  readonly #parts: StyleParts;
  #sheetsLeft = MAX_SHEETS;

  constructor(parts: StyleParts) {
    this.#parts = parts;
  }

  /** `page` has a character for each byte. */
  async find(page: string): Promise<PageStyles> {
    const { resolve, inlines } = this.#parts;
    const tags = [...liveTags(page.slice(0, SEARCHED_CHARACTERS))];
    const rights = styleRights(
      tags.filter((tag) => /^content-security-policy$/i.test(valueOf(tag, "http-equiv")))
        .map((tag) => valueOf(tag, "content")),
    );
    const baseTag = tags.find((tag) => tag.name === "base" && tag.attributes.has("href"));
    const base = baseTag ? resolve(urlOf(baseTag, "href"), this.#parts.base) : this.#parts.base;
    if (!rights.mayLoad || base?.origin !== this.#parts.base.origin) return NO_STYLES;

    const mayInline = inlines && rights.mayInline && !URL_IN_VARIABLE.test(page);
    const scripts = mayInline ? await this.#scriptsOf(page, base) : [];
    const [edits, late, early] = [[] as Edit[], new Set<string>(), new Set<string>()];
    let room = mayInline && !scripts.some((code) => LOOKS_FOR_LINKS.test(code))
      ? MAX_INLINED_BYTES
      : 0;
    for (const tag of tags) {
      const sheet = await this.#sheetOf(
        tag,
        baseTag && tag.start > baseTag.start ? base : this.#parts.base,
      );
      if (!sheet) continue;
      const media = valueOf(tag, "media");
      const name = sheet.url.pathname.replace(/.*\//, "");
      const isFree = room > 0 && tag.name === "link" &&
        tag.attributes.keys().every((attribute) => PLAIN_ATTRIBUTE.test(attribute)) &&
        !scripts.some((code) => code.includes(name));
      const text = isFree ? elementsFor(sheet, media) : undefined;
      if (text !== undefined && text.length <= room) {
        room -= text.length;
        edits.push({ start: tag.start, end: tag.end, text });
        continue;
      }
      if (tag.name === "link") early.add(pathOf(sheet.url));
      if (isForScreens(media)) { for (const path of importsOf(sheet)) late.add(path); }
    }
    let characters = 0;
    const preloads = [...late.difference(early)]
      .filter((path) => (characters += path.length) <= MAX_PRELOAD_CHARACTERS);
    return { edits, preloads };
  }

  async #sheetOf(tag: Tag, base: URL): Promise<Sheet | undefined> {
    if (!/^(text\/css)?$/i.test(valueOf(tag, "type"))) return undefined;
    if (tag.name === "style") return await this.#parse(fromLatin1(tag.content), base, []);
    const isSheet = tag.name === "link" && /^stylesheet$/i.test(valueOf(tag, "rel")) &&
      !tag.attributes.has("disabled");
    return isSheet
      ? await this.#load(this.#parts.resolve(urlOf(tag, "href"), base), [])
      : undefined;
  }

  async #load(url: URL | null, above: readonly string[]): Promise<Sheet | undefined> {
    if (!url || above.includes(url.href) || this.#sheetsLeft-- <= 0) return undefined;
    const bytes = await this.#parts.read(url, "text/css");
    if (!bytes || !isUtf8(bytes) || declaresOtherThanUtf8(bytes, mediaTypeOf("a.css"))) {
      return undefined;
    }
    return await this.#parse(new TextDecoder().decode(bytes), url, [...above, url.href]);
  }

  async #parse(text: string, url: URL, above: readonly string[]): Promise<Sheet> {
    const outline = outlineOf(text);
    const imported = [];
    for (const rule of outline.imports) {
      imported.push(await this.#load(this.#parts.resolve(rule.url, url), above));
    }
    return { ...outline, url, text, imported };
  }

  /** The code that the page holds, and that it loads from the site. */
  async #scriptsOf(page: string, base: URL): Promise<string[]> {
    const scripts: string[] = [];
    for (const tag of tagsIn(page)) {
      for (const [name, { value }] of tag.attributes) {
        if (name.startsWith("on")) scripts.push(value);
      }
      if (tag.name !== "script") continue;
      const url = tag.attributes.has("src") ? this.#parts.resolve(urlOf(tag, "src"), base) : null;
      const bytes = url && await this.#parts.read(url, "text/javascript");
      scripts.push(bytes ? Buffer.from(bytes).toString("latin1") : tag.content);
    }
    return scripts;
  }
}

function* liveTags(text: string): Generator<Tag> {
  let depth = 0;
  for (const tag of tagsIn(text, { isWhole: false })) {
    if (!INERT.test(tag.name)) {
      if (depth === 0 && /^(link|style|base|meta)$/.test(tag.name)) yield tag;
    } else if (tag.name[0] === "/") depth = Math.max(0, depth - 1);
    else if (text[tag.end - 2] !== "/") depth++;
  }
}

function* importsOf({ imports, imported }: Sheet): Generator<string> {
  for (const [index, sheet] of imported.entries()) {
    if (!sheet || !isForScreens(imports[index]!.condition.replace(/^layer(\([^)]*\))?\s*/i, ""))) {
      continue;
    }
    yield pathOf(sheet.url);
    yield* importsOf(sheet);
  }
}

/**
 * One element for each sheet, its imports first, so that a sheet's own namespaces and unclosed
 * blocks end where they did. Undefined where that would not look the same.
 */
function elementsFor(sheet: Sheet, media: string): string | undefined {
  if (!sheet.isMovable || /[^\w\s(),.:/-]|\b(layer|supports)\b/i.test(media)) return undefined;
  const elements = sheet.imported.map((imported, index) => {
    const { condition } = sheet.imports[index]!;
    const isNested = condition !== "" && !/^(all)?$/i.test(media) && condition !== media;
    return imported && !isNested ? elementsFor(imported, condition || media) : undefined;
  });
  if (elements.includes(undefined)) return undefined;
  const rebased = sheet.references.flatMap(({ url, start, end }) => {
    const whole = /^(\/|\w+:)/.test(url) ? null : URL.parse(url, sheet.url);
    return whole
      ? { start, end, text: urlToken(whole.href.replace(`${sheet.url.origin}/`, "/")) }
      : [];
  });
  const text = edited(sheet.text, [
    ...sheet.imports.map(({ start, end }) => ({ start, end, text: "" })),
    ...rebased,
  ]).replace(/^@charset[^;]*;/, "");
  return `${elements.join("")}<style${media && ` media="${media}"`}>${embeddable(text)}</style>`;
}

function isForScreens(media: string): boolean {
  return /^(all|screen)?$/i.test(media);
}

function urlOf(tag: Tag, attribute: string): string {
  return fromLatin1(valueOf(tag, attribute));
}

function fromLatin1(text: string): string {
  return Buffer.from(text, "latin1").toString();
}

function pathOf({ pathname, search }: URL): string {
  return pathname + search;
}
