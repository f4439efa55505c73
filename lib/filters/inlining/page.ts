/** A page as a browser reads it, as far as the files that it loads go. @module */

import type { Bytes } from "../../base/bytes.ts";
import { asUtf8, type Tag, tagsIn, valueOf } from "../../formats/html/markup.ts";
import { type LoadedAs, type Rights, rightsUnder } from "../../http/content_policy.ts";

/** A file that a page loads, as the filters within have made it. */
export interface Asset {
  readonly bytes: Bytes;
  readonly type: string;
  /** Whether a browser reads it as UTF-8, whatever the page's own encoding. */
  readonly isUtf8: boolean;
}

/** The site as a browser on the onion meets it. */
export interface SiteView {
  /** Returns the site's file at this URL, if it has `maxBytes` at most and is the same for all. */
  readonly read: (url: string, maxBytes: number) => Promise<Asset | undefined>;
}

export interface PageContext extends SiteView {
  /** The page's URL, as the browser has it. */
  readonly url: string;
  /** The content policies among its headers. */
  readonly policies: readonly string[];
}

/** A larger file is not looked into for a page's sake, and neither is a larger page of an app. */
export const MAX_CONSULTED_BYTES = 1024 * 1024;
const MAX_CONSULTED_FILES = 128;
const MAX_BYTES_IN_ALL = 8 * MAX_CONSULTED_BYTES;
const TYPES: Record<LoadedAs, RegExp> = {
  style: /^text\/css$/,
  script: /^(text|application)\/(x-)?javascript$/,
  image: /^image\/[\w.+-]+$/,
  font: /^(font\/|application\/(x-)?font-)[\w-]+$/,
};
/** What is in these is not loaded, or not always. */
const INERT = /^\/?(noscript|template|svg|math|iframe|noembed|noframes|picture|plaintext|select)$/;

export class Page {
  readonly html: string;
  /** These are the tags that make a browser load something, or say how it does. */
  readonly tags: readonly Tag[];
  readonly base: URL;
  readonly #context: PageContext;
  readonly #policies: readonly string[];
  readonly #assets = new Map<string, Promise<Asset | undefined>>();
  #bytesLeft = MAX_BYTES_IN_ALL;

  /** Returns undefined for a page whose links do not all start at one place on the site. */
  static of(html: string, context: PageContext): Page | undefined {
    const tags = [...liveTags(html)];
    const url = new URL(context.url);
    const baseTag = tags.find((tag) => tag.name === "base" && tag.attributes.has("href"));
    const base = baseTag ? URL.parse(asUtf8(valueOf(baseTag, "href")), url) : url;
    const comesLate = baseTag &&
      tags.some((tag) => tag.name !== "meta" && tag.start < baseTag.start);
    return comesLate || base?.origin !== url.origin
      ? undefined
      : new Page(html, { tags, base, context });
  }

  private constructor(
    html: string,
    { tags, base, context }: { tags: Tag[]; base: URL; context: PageContext },
  ) {
    this.html = html;
    this.tags = tags;
    this.base = base;
    this.#context = context;
    this.#policies = [
      ...context.policies,
      ...tags.filter((tag) => /^content-security-policy$/i.test(valueOf(tag, "http-equiv")))
        .map((tag) => valueOf(tag, "content")),
    ];
  }

  rights(destination: LoadedAs): Rights {
    return rightsUnder(this.#policies, destination);
  }

  /** Returns the tag that names the page's encoding, and whether that is UTF-8. */
  get charset(): { tag: Tag; isUtf8: boolean } | undefined {
    const textOf = ({ start, end }: Tag): string => this.html.slice(start, end);
    const tag = this.tags.find((one) => one.name === "meta" && /charset\s*=/i.test(textOf(one)));
    return tag && { tag, isUtf8: /utf-?8/i.test(textOf(tag)) };
  }

  urlIn(tag: Tag, attribute: string): URL | null {
    const written = asUtf8(valueOf(tag, attribute));
    return written ? URL.parse(written, this.base) : null;
  }

  isOwn(url: URL | null): url is URL {
    return url?.origin === this.base.origin;
  }

  /** Each file is read once, and only so many are. */
  async load(
    url: URL | null,
    destination: LoadedAs,
    maxBytes: number = MAX_CONSULTED_BYTES,
  ): Promise<Asset | undefined> {
    if (!this.isOwn(url)) return undefined;
    const key = `${maxBytes} ${pathAndQuery(url)}`;
    if (!this.#assets.has(key) && this.#assets.size < MAX_CONSULTED_FILES && this.#bytesLeft > 0) {
      const reading = this.#context.read(url.href, maxBytes).then((asset) =>
        (this.#bytesLeft -= asset?.bytes.length ?? 0) >= 0 ? asset : undefined
      );
      this.#assets.set(key, reading);
    }
    const asset = await this.#assets.get(key);
    return asset && TYPES[destination].test(asset.type) ? asset : undefined;
  }
}

function* liveTags(html: string): Generator<Tag> {
  let depth = 0;
  for (const tag of tagsIn(html, { isWhole: false })) {
    if (!INERT.test(tag.name)) {
      if (depth === 0 && /^(link|style|base|meta|img|script)$/.test(tag.name)) yield tag;
    } else if (tag.name[0] === "/") depth = Math.max(0, depth - 1);
    else if (html[tag.end - 2] !== "/") depth++;
  }
}

export function isSheetLink(tag: Tag): boolean {
  return tag.name === "link" && !tag.attributes.has("disabled") &&
    /^(preload )?stylesheet$/i.test(valueOf(tag, "rel")) && isCss(tag);
}

export function isCss(tag: Tag): boolean {
  return /^(text\/css)?$/i.test(valueOf(tag, "type"));
}

/** Returns when the script that a tag links to runs, or undefined if it never does. */
export function scriptKindOf(tag: Tag): "blocking" | "later" | "module" | undefined {
  const has = (name: string): boolean => tag.attributes.has(name);
  if (tag.name !== "script" || !has("src")) return undefined;
  const type = valueOf(tag, "type").toLowerCase();
  if (type === "module") return "module";
  if (!/^((text|application)\/javascript)?$/.test(type) || has("nomodule")) return undefined;
  return has("async") || has("defer") ? "later" : "blocking";
}

export function isEagerImage(tag: Tag): boolean {
  return tag.name === "img" && !/^lazy$/i.test(valueOf(tag, "loading"));
}

export function hasOnly(tag: Tag, attributes: RegExp): boolean {
  return tag.attributes.keys().every((name) => attributes.test(name));
}

export function pathAndQuery({ pathname, search }: URL): string {
  return pathname + search;
}
