/** Answers with a file: from memory where it fits, else streamed from the disk. @module */

import { type Bytes, concat } from "../../base/bytes.ts";
import type { Reply, RequestHead } from "../../http/http.ts";
import type { Part } from "../../base/long_body.ts";
import type { BestCompressor } from "./best.ts";
import { type Coding, NO_CODINGS, preferredCodings } from "../../http/codings.ts";
import { sizeOf } from "../../files/resolver.ts";
import { isConditional } from "../../http/conditions.ts";
import { represent } from "../representation.ts";
import { entityTag } from "../shared_headers.ts";
import { BodyCache, type CacheStats, type Entry, type Form } from "../../files/cache.ts";
import { CompressedForms, QUICK_SUFFIX } from "./compressed_forms.ts";
import { describeChoice, type FileChoice } from "../../modes/folder/file_choice.ts";
import { LargeFiles } from "./large_files.ts";

/** Below this, compression saves less than its header costs. */
const MIN_COMPRESSED_BYTES = 256;
/** A larger file that will not be compressed gains nothing on the system's own cache. */
const MAX_PLAIN_BYTES = 1024 * 1024;
/** A larger body is sent piece by piece, and the cache knows how long its bytes are in use. */
export const MAX_UNTRACKED_BYTES = 256 * 1024;
const MAX_READY_REPLIES = 8;

export interface FileStats extends CacheStats {
  /** Forms that wait for the best level of compression. */
  readonly compressing: number;
}

export class Files {
  readonly #cache: BodyCache;
  readonly #forms: CompressedForms;
  readonly #large = new LargeFiles();

  constructor(cacheBytes: number, compressor: BestCompressor) {
    this.#cache = new BodyCache(cacheBytes);
    this.#forms = new CompressedForms(this.#cache, compressor);
  }

  stats(): FileStats {
    return { ...this.#cache.stats(), compressing: this.#forms.backlog };
  }

  /** The reply, if there is nothing to wait for and its body is no long one. */
  recall(request: RequestHead, choice: FileChoice): Reply | undefined {
    const codings = codingsFor(request, choice);
    const held = this.#cache.get(choice.file);
    const entry = held ?? (codings.length === 0 ? this.#cache.loadNow(choice.file) : undefined);
    if (!entry) return undefined;
    if (codings.length > 0 && !this.#forms.smallest(entry, codings)) return undefined;
    const selection = this.#select(entry, codings);
    if (selection.form.bytes.length > MAX_UNTRACKED_BYTES) return undefined;
    if (held) this.#cache.countHit();
    return this.#fromMemory(request, choice, selection);
  }

  async answer(request: RequestHead, choice: FileChoice): Promise<Reply> {
    const { file, type, sidecar } = choice;
    const codings = codingsFor(request, choice);
    const limit = Math.min(this.#cache.maxFileBytes, type.compresses ? Infinity : MAX_PLAIN_BYTES);
    if (this.#cache.get(file)) this.#cache.countHit();
    const entry = Math.max(sizeOf(file), file.info.size) <= limit
      ? await this.#cache.load(file)
      : undefined;
    if (!entry) return await this.#large.answer(request, { choice, codings });

    if (codings.length > 0 && !this.#forms.smallest(entry, codings)) {
      await this.#forms.prepare(entry, { codings, sidecar });
    }
    return this.#fromMemory(request, choice, this.#select(entry, codings));
  }

  close(): void {
    this.#forms.close();
    this.#large.close();
  }

  #select(entry: Entry, codings: readonly Coding[]): Selection {
    const compressed = codings.length > 0 ? this.#forms.smallest(entry, codings) : undefined;
    return compressed && compressed.form.bytes.length < entry.plain.bytes.length
      ? { entry, form: compressed.form, coding: compressed.coding, codings }
      : { entry, form: entry.plain, coding: undefined, codings: NO_CODINGS };
  }

  #fromMemory(request: RequestHead, choice: FileChoice, selection: Selection): Reply {
    const { entry, form, coding, codings } = selection;
    const isRepeatable = request.method === "GET" && form.bytes.length <= MAX_UNTRACKED_BYTES &&
      !request.headers.get("range") && !isConditional(request);
    const ready = isRepeatable ? form.replies.get(choice.key) : undefined;
    if (ready) return ready;

    // A copy that the client got in another form is as current as this one.
    const suffixes = codings.flatMap((
      one,
    ) => [entry.compressed.get(one)?.tagSuffix ?? `-${one}`, `-${one}${QUICK_SUFFIX}`]);
    const tag = entityTag(choice.audience, entry.digest);
    const reply = represent(request, {
      ...describeChoice(choice),
      tags: [form.tagSuffix, ...suffixes].map((suffix) => `"${tag}${suffix}"`),
      isUtf8: entry.isUtf8,
      coding,
      size: form.bytes.length,
      body: (parts) => this.#bodyOf(selection, parts),
    });
    if (isRepeatable) {
      if (form.replies.size >= MAX_READY_REPLIES) form.replies.clear();
      form.replies.set(choice.key, reply);
    }
    return reply;
  }

  #bodyOf({ entry, form }: Selection, parts: readonly Part[]): NonNullable<Reply["body"]> {
    const pieces = parts.map((part) =>
      "end" in part ? form.bytes.subarray(part.start, part.end) : part
    );
    if (form.bytes.length <= MAX_UNTRACKED_BYTES) {
      return pieces.length === 1 ? pieces[0]! : concat(pieces);
    }
    return { pieces: () => slicesOf(pieces), [Symbol.dispose]: this.#cache.pin(entry) };
  }
}

interface Selection {
  readonly entry: Entry;
  readonly form: Form;
  readonly coding: Coding | undefined;
  /** All the codings that would have done. */
  readonly codings: readonly Coding[];
}

function* slicesOf(pieces: readonly Bytes[]): Generator<Bytes> {
  for (const piece of pieces) {
    for (let at = 0; at < piece.length; at += MAX_UNTRACKED_BYTES) {
      yield piece.subarray(at, at + MAX_UNTRACKED_BYTES);
    }
  }
}

function codingsFor({ headers }: RequestHead, choice: FileChoice): readonly Coding[] {
  const { type, file, rules } = choice;
  if (!type.compresses || sizeOf(file) < MIN_COMPRESSED_BYTES) return NO_CODINGS;
  // A range is of the file as it is, so that a download can resume in any client.
  if (headers.get("range") || rules.some((rule) => rule.setsEncoding)) return NO_CODINGS;
  return preferredCodings(headers.get("accept-encoding"));
}
