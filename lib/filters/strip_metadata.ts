/** Takes out of every body what could identify its maker, or withholds it. @module */

import type { Inspector } from "../audit/inspector.ts";
import type { Bytes } from "../base/bytes.ts";
import { problem } from "../base/part.ts";
import { Derivations, type Derived } from "../files/derivations.ts";
import { OpenFile, waitUntilSettled } from "../files/disk.ts";
import { FileBody, withFile, withParts } from "../files/file_body.ts";
import { type SiteFile, sizeOf } from "../files/resolver.ts";
import { removeScratchFile, Scratch } from "../files/scratch.ts";
import { type Answer, decoded, StatusError, withOtherBody } from "../http/answer.ts";
import { discard, mapPieces, peek, type StreamBody } from "../http/body.ts";
import { marked } from "../http/entity_tags.ts";
import { andThen, AnswerMemo, type Eventually, type Filter, mapAnswers } from "../http/handler.ts";
import { contentTypeOf, headerValue, withHeaders } from "../http/headers.ts";
import { errorAnswer } from "../http/pages.ts";
import { decodeLeniently, pathOf } from "../http/target.ts";
import { type Visit, withoutRange } from "../http/visit.ts";
import { Notices } from "./notices.ts";

/** An app's body is copied to a scratch file in order to be read, so these bound the disk's use. */
export const MAX_UPSTREAM_BYTES: number = 256 * 1024 * 1024;
const MAX_SPOOLED_BYTES = 4 * MAX_UPSTREAM_BYTES;
const SNIFFED_BYTES = 4096;
/** Text in these types may come bit by bit, so its first piece must do to tell that it is text. */
const STREAMED_TEXT = /^text\/(html|css)$|javascript$|json$/;

export interface StripOptions {
  readonly scratch: Scratch;
  readonly notices: Notices;
  /** The readers are a sixth of the program, so they are loaded when the first file needs them. */
  readonly inspector: () => Promise<Inspector>;
}

interface Stripped extends Derived {
  readonly withheld?: string;
}

export class MetadataStripper implements Disposable {
  readonly #options: StripOptions;
  readonly #files = new Derivations<Stripped>();
  readonly #answers = new AnswerMemo<SiteFile>(withFile);
  #spooledBytes = 0;

  constructor(options: StripOptions) {
    this.#options = options;
  }

  readonly filter: Filter = (next) => {
    const stripped = mapAnswers(next, (answer, visit) => {
      if (answer.body instanceof FileBody) return this.#stripFile(answer, answer.body);
      return answer.upstream ? this.#stripUpstream(answer, visit) : answer;
    });
    // A part of a file cannot be cleaned, so ranges are cut from the cleaned whole.
    return (visit) => stripped(withoutRange(visit));
  };

  [Symbol.dispose](): void {
    this.#files[Symbol.dispose]();
  }

  #stripFile(answer: Answer, body: FileBody): Eventually<Answer> {
    const stripping = this.#files.get(body, "", async () => {
      // The parts of one version would be wrong for the next.
      await waitUntilSettled(body.file);
      const stripped = await this.#strip(body.file, body.path);
      if (stripped.withheld) this.#noteWithheld(body.path, stripped.withheld, body.file);
      return stripped;
    });
    return andThen(
      stripping,
      ({ file }) => file ? this.#answers.get(answer, file) : errorAnswer(403),
    );
  }

  async #strip(file: SiteFile, path: string): Promise<Stripped> {
    const { parts, withheld } = await (await this.#options.inspector()).judge(file, path);
    if (withheld) return { file: undefined, withheld };
    return { file: parts ? withParts(file, parts) : file };
  }

  async #stripUpstream(sent: Answer, { head }: Visit): Promise<Answer> {
    const { status, headers } = sent;
    const type = contentTypeOf(headers);
    if (status === 101 || type === "text/event-stream") return sent;
    if (head.method === "HEAD") {
      return { ...sent, headers: withHeaders(headers, { "content-length": undefined }) };
    }
    if (!sent.body) return sent;
    if (status === 206) {
      discard(sent.body);
      throw new StatusError(502);
    }
    const answer = decoded(sent);
    const path = decodeLeniently(pathOf(head.target)).slice(1);
    const inspector = await this.#options.inspector();
    const wanted = STREAMED_TEXT.test(type) ? 1 : SNIFFED_BYTES;
    const { start, body } = await peek(answer.body!, (_pieces, length) => length >= wanted);
    if (inspector.isPlainText(start, path)) return { ...answer, body };
    return await this.#stripSpooled({ ...answer, body }, path);
  }

  async #stripSpooled(answer: Answer, path: string): Promise<Answer> {
    using held = new DisposableStack();
    const tooLarge = new RangeError(`it is over ${MAX_UPSTREAM_BYTES / 2 ** 20} MiB`);
    let spooledBytes = 0;
    held.defer(() => this.#spooledBytes -= spooledBytes);
    const count = ({ length }: Bytes): void => {
      this.#spooledBytes += length;
      if ((spooledBytes += length) > MAX_UPSTREAM_BYTES) throw tooLarge;
      if (this.#spooledBytes > MAX_SPOOLED_BYTES) throw new StatusError(503);
    };
    let stripped: Stripped;
    try {
      using source = mapPieces(answer.body!, async function* (pieces) {
        for await (const piece of pieces) {
          count(piece);
          yield piece;
        }
      });
      const spooled = await this.#options.scratch.write(source.pieces({ keeps: true }));
      stripped = await this.#strip(held.adopt(spooled, removeScratchFile), path);
    } catch (error) {
      if (error !== tooLarge) throw error;
      const remedy = "Put it in a folder, and serve that beside the app with --serve";
      stripped = {
        file: undefined,
        withheld: `${tooLarge.message}, too large to clean. ${remedy}`,
      };
    }
    const { file, withheld } = stripped;
    if (!file) {
      this.#noteWithheld(path, withheld!);
      return errorAnswer(403);
    }
    const open = await OpenFile.open(file);
    const owned = held.move();
    owned.use(open);
    const bodyOf = (body: StreamBody): StreamBody => ({
      pieces: body.pieces,
      select: (parts) => bodyOf(body.select!(parts)),
      [Symbol.dispose]: () => owned.dispose(),
    });
    const tag = headerValue(answer.headers, "etag");
    const headers = withHeaders(withOtherBody(answer, null).headers, {
      "content-length": String(sizeOf(file)),
      "accept-ranges": "bytes",
      "etag": tag && file.transform ? marked(tag) : tag,
    });
    return { ...answer, headers, body: bodyOf(open.asBody()), validators: {} };
  }

  #noteWithheld(path: string, why: string, file?: SiteFile): void {
    this.#options.notices.add(problem("withheld", `"${path}" is withheld from visitors: ${why}`), {
      path,
      file,
    });
  }
}
