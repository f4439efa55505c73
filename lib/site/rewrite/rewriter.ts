/** Works out one file's edition for the onion, with a look at the files that it names. @module */

import { Buffer } from "node:buffer";
import type { Part } from "../../base/long_body.ts";
import { pacer } from "../../base/time.ts";
import { readWhole } from "../paths/disk.ts";
import type { SiteFile } from "../paths/resolver.ts";
import { encodePath, parseTarget } from "../paths/target.ts";
import { mediaTypeOf } from "../reply/media_types.ts";
import { integrityEdits } from "./integrity.ts";
import {
  linkEdits,
  MAX_REWRITTEN_BYTES,
  type Mirror,
  SIGNATURE_SUFFIXES,
  syntaxOf,
} from "./links.ts";
import { tagsIn, valueOf } from "./markup.ts";
import { type Edit, Source } from "./source.ts";

export interface RewriterParts {
  readonly mirror: Mirror;
  readonly find: (names: readonly string[]) => SiteFile | undefined;
}

export class Rewriter {
  readonly #parts: RewriterParts;
  readonly #pause = pacer();

  constructor(parts: RewriterParts) {
    this.#parts = parts;
  }

  /** Undefined when the file stays as it is. */
  async rewrite(file: SiteFile, names: readonly string[]): Promise<Part[] | undefined> {
    const source = new Source(await readWhole(file));
    const edits = await this.#linkEdits(source, names);
    if (edits && /\sintegrity\s*=/i.test(source.text)) {
      edits.push(...await Array.fromAsync(this.#integrityEdits(source, names)));
    }
    return edits?.length ? source.partsAfter(edits) : undefined;
  }

  /** Undefined for a file that must not change. */
  async #linkEdits({ text }: Source, names: readonly string[]): Promise<Edit[] | undefined> {
    const { mirror, find } = this.#parts;
    const name = names.at(-1)!;
    const syntax = syntaxOf(name, mediaTypeOf(name));
    if (!syntax || SIGNATURE_SUFFIXES.some((suffix) => find(names.with(-1, name + suffix)))) {
      return undefined;
    }
    const edits: Edit[] = [];
    for (const edit of linkEdits(text, { syntax, mirror })) {
      if (edits.push(edit) % 256 === 0) await this.#pause();
    }
    return edits;
  }

  async *#integrityEdits(page: Source, pageNames: readonly string[]): AsyncGenerator<Edit> {
    let base = new URL(`http://${this.#parts.mirror.onion}${encodePath(pageNames)}`);
    for (const tag of tagsIn(page.text)) {
      const url = this.#resolve(valueOf(tag, tag.name === "script" ? "src" : "href"), base);
      if (tag.name === "base") base = url ?? base;
      const names = url && tag.attributes.has("integrity") ? this.#namesOf(url) : undefined;
      const name = names?.at(-1) ?? "";
      const file = syntaxOf(name, mediaTypeOf(name)) && this.#parts.find(names!);
      if (!file || file.info.size > MAX_REWRITTEN_BYTES) continue;
      const source = new Source(await readWhole(file));
      const sent = source.bytesAfter(await this.#linkEdits(source, names!) ?? []);
      if (sent !== source.bytes) yield* integrityEdits(tag, { stored: source.bytes, sent });
    }
  }

  #resolve(written: string, base: URL): URL | null {
    const { origins, onion } = this.#parts.mirror;
    const path = origins.pathOf(written);
    const text = path === undefined ? written : `http://${onion}${path}`;
    return URL.parse(Buffer.from(text, "latin1").toString(), base);
  }

  #namesOf({ host, pathname }: URL): readonly string[] | undefined {
    const target = host === this.#parts.mirror.onion ? parseTarget(pathname) : 400;
    if (typeof target === "number") return undefined;
    return this.#parts.find(target.names)
      ? target.names
      : this.#parts.mirror.origins.unprefixed(target.names);
  }
}
