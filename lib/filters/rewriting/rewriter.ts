/** Works out one file's edition for the onion, with a look at the files that it names. @module */

import { Buffer } from "node:buffer";
import type { Bytes } from "../../base/bytes.ts";
import type { Part } from "../../base/long_body.ts";
import { pacer } from "../../base/time.ts";
import { readWhole } from "../../files/disk.ts";
import type { SiteFile } from "../../files/resolver.ts";
import { mediaTypeOf } from "../../http/media_types.ts";
import { integrityEdits } from "./integrity.ts";
import {
  linkEdits,
  MAX_REWRITTEN_BYTES,
  SIGNATURE_SUFFIXES,
  signedRanges,
  syntaxOf,
} from "../../http/links.ts";
import { tagsIn, valueOf } from "../../formats/html/markup.ts";
import type { Origins } from "../../http/origins.ts";
import { NO_SHORTCUTS, type PageContext, shortcutsFor } from "../inlining/shortcuts.ts";
import { type Edit, Source } from "../../formats/text_edits.ts";

export interface NamedFile {
  readonly file: SiteFile;
  readonly names: readonly string[];
}

export interface RewriterParts {
  /** The file's URL on the onion. */
  readonly url: URL;
  readonly origins: Origins | undefined;
  /** Set for a page that is to get shortcuts. */
  readonly page: Pick<PageContext, "policies" | "inlines"> | undefined;
  /** Looks on the disk. */
  readonly find: (names: readonly string[]) => SiteFile | undefined;
  /** Gives the file that a request for this path and query would get as it is. */
  readonly fetch: (target: string) => NamedFile | undefined;
}

export interface Rewritten {
  /** Undefined when the file stays as it is. */
  readonly parts: Part[] | undefined;
  readonly preloads: readonly string[];
}

/** A larger sheet or script is not looked into for a page's sake. */
const MAX_CONSULTED_BYTES = 1024 * 1024;

export class Rewriter {
  readonly #parts: RewriterParts;
  readonly #pause = pacer();

  constructor(parts: RewriterParts) {
    this.#parts = parts;
  }

  async rewrite({ file, names }: NamedFile): Promise<Rewritten> {
    const { url, origins, page } = this.#parts;
    const source = new Source(await readWhole(file));
    const mayChange = (origins !== undefined || page?.inlines === true) &&
      !this.#hasSignature(names);
    const { edits: inlined, preloads } = !page || source.isUtf16
      ? NO_SHORTCUTS
      : await shortcutsFor(source.text, {
        url,
        policies: page.policies,
        inlines: page.inlines && mayChange && signedRanges(source.text).length === 0,
        resolve: (written, base) => this.#resolve(written, base),
        read: (wanted, type) => this.#read(wanted, type),
      });
    const edits = [...inlined, ...await this.#linkEdits(source, names)];
    if (origins && mayChange && /\sintegrity\s*=/i.test(source.text)) {
      edits.push(...await Array.fromAsync(this.#integrityEdits(source)));
    }
    return { parts: edits.length > 0 ? source.partsAfter(edits) : undefined, preloads };
  }

  #hasSignature(names: readonly string[]): boolean {
    return SIGNATURE_SUFFIXES.some((suffix) =>
      this.#parts.find(names.with(-1, names.at(-1) + suffix))
    );
  }

  async #linkEdits({ text }: Source, names: readonly string[]): Promise<Edit[]> {
    const { origins, url } = this.#parts;
    const name = names.at(-1)!;
    const syntax = syntaxOf(name, mediaTypeOf(name));
    if (!origins || !syntax || this.#hasSignature(names)) return [];
    const edits: Edit[] = [];
    for (const edit of linkEdits(text, { syntax, mirror: { origins, onion: url.host } })) {
      if (edits.push(edit) % 256 === 0) await this.#pause();
    }
    return edits;
  }

  async *#integrityEdits(page: Source): AsyncGenerator<Edit> {
    let base = this.#parts.url;
    for (const tag of tagsIn(page.text)) {
      const written = valueOf(tag, tag.name === "script" ? "src" : "href");
      const url = this.#resolve(Buffer.from(written, "latin1").toString(), base);
      if (tag.name === "base") base = url ?? base;
      const found = url && tag.attributes.has("integrity") ? this.#fetch(url) : undefined;
      const name = found?.names.at(-1) ?? "";
      if (!syntaxOf(name, mediaTypeOf(name)) || found!.file.info.size > MAX_REWRITTEN_BYTES) {
        continue;
      }
      const forms = await this.#formsOf(found!);
      if (forms.sent !== forms.stored) yield* integrityEdits(tag, forms);
    }
  }

  async #read(url: URL, type: string): Promise<Bytes | undefined> {
    const found = this.#fetch(url);
    if (!found || !mediaTypeOf(found.names.at(-1)!).name.startsWith(type)) return undefined;
    await this.#pause();
    return found.file.info.size > MAX_CONSULTED_BYTES
      ? undefined
      : (await this.#formsOf(found)).sent;
  }

  async #formsOf({ file, names }: NamedFile): Promise<{ stored: Bytes; sent: Bytes }> {
    const source = new Source(await readWhole(file));
    return { stored: source.bytes, sent: source.bytesAfter(await this.#linkEdits(source, names)) };
  }

  #resolve(written: string, base: URL): URL | null {
    const { origins, url } = this.#parts;
    const path = origins?.pathOf(written);
    return URL.parse(path === undefined ? written : url.origin + path, base);
  }

  #fetch({ origin, pathname, search }: URL): NamedFile | undefined {
    // A browser would take a path that starts with two slashes for another host.
    const isOurs = origin === this.#parts.url.origin && !pathname.startsWith("//");
    return isOurs ? this.#parts.fetch(pathname + search) : undefined;
  }
}
