/** Works out which sheets go into a page, and which files it names for preloading. @module */

import { Buffer } from "node:buffer";
import { type Tag, tagsIn, valueOf } from "../../formats/html/markup.ts";
import { type Edit, Source } from "../../formats/text_edits.ts";
import { rightsUnder } from "../../http/content_policy.ts";
import { signedRanges } from "../../http/links.ts";
import {
  elementsFor,
  importsOf,
  isForScreens,
  type Sheet,
  SheetLoader,
  type SiteView,
} from "./sheets.ts";

export interface PageContext extends SiteView {
  /** The page's URL, as the browser has it. */
  readonly url: URL;
  /** The content policies among its headers. */
  readonly policies: readonly string[];
  readonly inlines: boolean;
}

export interface PagePlan {
  readonly edits: readonly Edit[];
  /** Values for a `Link` header. */
  readonly preloads: readonly string[];
}

const NO_CHANGE: PagePlan = { edits: [], preloads: [] };

/** A link further down a page is rare, and holds up little. */
const SEARCHED_CHARACTERS = 128 * 1024;
/** The limit is for each page, since every page carries them again. */
const MAX_INLINED_BYTES = 64 * 1024;
const MAX_PRELOAD_CHARACTERS = 1024;
const LONG_SCRIPT_BYTES = 48 * 1024;
/** Any other, such as an id, a title or `onload`, is there for a script or a check. */
const PLAIN_ATTRIBUTE = /^(rel|href|type|media)$/;
/** With one of these, a script holds nothing up, or is fetched in another way, or not at all. */
const CHANGES_THE_FETCH =
  /^(async|defer|nomodule|crossorigin|integrity|referrerpolicy|nonce|charset|language|for)$/;
/** What is in these is not loaded, or not always. */
const INERT = /^\/?(noscript|template|svg|math|iframe|noembed|noframes|picture)$/;
const LOOKS_FOR_SHEETS =
  /(?:querySelector(?:All)?|getElementsByTagName|\$|jQuery|find)\(\s*["'`](?:[^"'`]{0,80}[\s,>])?(?:link(?![\w-]|\[rel\W{1,4}(?!style)\w)|\[rel\W{1,4}style)/i;
/** A sheet that uses such a variable gives the URL its own base. */
const URL_IN_VARIABLE = /--[\w-]{1,80}\s*:[^;{}<>]{0,200}url\(/i;

export async function planPage(source: Source, context: PageContext): Promise<PagePlan> {
  if (source.isUtf16) return NO_CHANGE;
  const page = source.text;
  const tags = [...liveTags(page.slice(0, SEARCHED_CHARACTERS))];
  const rights = rightsUnder([
    ...context.policies,
    ...tags.filter((tag) => /^content-security-policy$/i.test(valueOf(tag, "http-equiv")))
      .map((tag) => valueOf(tag, "content")),
  ]);
  const baseTag = tags.find((tag) => tag.name === "base" && tag.attributes.has("href"));
  const base = baseTag ? URL.parse(urlOf(baseTag, "href"), context.url) : context.url;
  const comesLate = baseTag && tags.some((tag) => tag.name !== "meta" && tag.start < baseTag.start);
  if (comesLate || base?.origin !== context.url.origin) return NO_CHANGE;

  const site = { ...context, url: base };
  const mayInline = context.inlines && rights.mayInlineStyles && !URL_IN_VARIABLE.test(page) &&
    signedRanges(page).length === 0;
  const scripts = mayInline ? await scriptsOf(page, site) : undefined;
  const { edits, imports } = await arrangeSheets(rights.mayLoadStyles ? tags : [], {
    site,
    mayInline: (name) =>
      scripts?.every((code) => !code.includes(name) && !LOOKS_FOR_SHEETS.test(code)) ?? false,
  });
  const blocking = rights.mayLoadScripts ? await scriptsBeforeImages(tags, site) : [];
  let characters = 0;
  const preloads = [
    ...imports.map((path) => `<${path}>; rel=preload; as=style`),
    ...blocking,
  ].filter((link) => (characters += link.length) <= MAX_PRELOAD_CHARACTERS);
  return { edits, preloads };
}

/** Inlines what it may, and gives the imports of the rest. */
async function arrangeSheets(
  tags: readonly Tag[],
  { site, mayInline }: { site: PageContext; mayInline: (fileName: string) => boolean },
): Promise<{ edits: Edit[]; imports: string[] }> {
  const loader = new SheetLoader(site);
  const edits: Edit[] = [];
  const imported = new Set<string>();
  const linked = new Set<string>();
  let room = MAX_INLINED_BYTES;
  for (const tag of tags) {
    if (!/^(text\/css)?$/i.test(valueOf(tag, "type"))) continue;
    let sheet: Sheet | undefined;
    if (tag.name === "style") sheet = await loader.parse(fromLatin1(tag.content), site.url);
    if (isSheetLink(tag)) sheet = await loader.load(URL.parse(urlOf(tag, "href"), site.url));
    if (!sheet) continue;
    const media = valueOf(tag, "media");
    const isFree = tag.name === "link" &&
      tag.attributes.keys().every((attribute) => PLAIN_ATTRIBUTE.test(attribute)) &&
      mayInline(sheet.url.pathname.replace(/.*\//, ""));
    const text = isFree ? elementsFor(sheet, media) : undefined;
    if (text !== undefined && text.length <= room) {
      room -= text.length;
      edits.push({ start: tag.start, end: tag.end, text });
      continue;
    }
    if (tag.name === "link") linked.add(pathOf(sheet.url));
    if (isForScreens(media)) { for (const url of importsOf(sheet)) imported.add(pathOf(url)); }
  }
  return { edits, imports: [...imported.difference(linked)] };
}

/**
 * Firefox asks for no image until the scripts that block the page have come, which costs a round
 * trip. It does not wait for those that were preloaded.
 */
async function scriptsBeforeImages(tags: readonly Tag[], site: PageContext): Promise<string[]> {
  const links = new Set<string>();
  for (const tag of tags) {
    if (tag.name === "img") return [...links];
    const isBlocking = tag.name === "script" && tag.attributes.has("src") &&
      /^((text|application)\/javascript)?$/i.test(valueOf(tag, "type")) &&
      !tag.attributes.keys().some((name) => CHANGES_THE_FETCH.test(name));
    const url = isBlocking ? URL.parse(urlOf(tag, "src"), site.url) : null;
    const code = url && await site.read(url, "text/javascript");
    if (!code) continue;
    // A browser has six connections, and the longest download should not be the last to get one.
    const priority = code.length > LONG_SCRIPT_BYTES ? "; fetchpriority=high" : "";
    links.add(`<${pathOf(url)}>; rel=preload; as=script${priority}`);
  }
  return [];
}

/** The code that the page holds, and that it loads from the site. */
async function scriptsOf(page: string, site: PageContext): Promise<string[]> {
  const scripts: string[] = [];
  for (const tag of tagsIn(page)) {
    for (const [name, { value }] of tag.attributes) if (name.startsWith("on")) scripts.push(value);
    if (tag.name !== "script") continue;
    const url = tag.attributes.has("src") ? URL.parse(urlOf(tag, "src"), site.url) : null;
    const bytes = url && await site.read(url, "text/javascript");
    scripts.push(bytes ? Buffer.from(bytes).toString("latin1") : tag.content);
  }
  return scripts;
}

function* liveTags(text: string): Generator<Tag> {
  let depth = 0;
  for (const tag of tagsIn(text, { isWhole: false })) {
    if (!INERT.test(tag.name)) {
      if (depth === 0 && /^(link|style|base|meta|img|script)$/.test(tag.name)) yield tag;
    } else if (tag.name[0] === "/") depth = Math.max(0, depth - 1);
    else if (text[tag.end - 2] !== "/") depth++;
  }
}

function isSheetLink(tag: Tag): boolean {
  return tag.name === "link" && /^stylesheet$/i.test(valueOf(tag, "rel")) &&
    !tag.attributes.has("disabled");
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
