/**
 * Points links at the site's name: those to its origins on the onion, and an app's to itself.
 * @module
 */

import { type Bytes, concat, latin1 } from "../../base/bytes.ts";
import { Derivations } from "../../files/derivations.ts";
import { FileBody, withFile } from "../../files/file_body.ts";
import type { SiteFile } from "../../files/resolver.ts";
import { Scratch } from "../../files/scratch.ts";
import { edited } from "../../formats/text_edits.ts";
import {
  type Answer,
  decoded,
  StatusError,
  type Upstream,
  withOtherBody,
} from "../../http/answer.ts";
import { discard, gather, isStream, mapPieces, peek } from "../../http/body.ts";
import {
  andThen,
  AnswerMemo,
  type Eventually,
  type Filter,
  type Handler,
  mapAnswers,
} from "../../http/handler.ts";
import { contentTypeOf, headerValue, withHeaders } from "../../http/headers.ts";
import { linkEdits, MAX_REWRITTEN_BYTES, pinsScripts, type Syntax } from "../../http/links.ts";
import { Origins } from "../../http/origins.ts";
import { type Side, siteAuthority } from "../../http/side.ts";
import { isRepeatable, type Visit, withoutRange } from "../../http/visit.ts";
import { Notices } from "../notices.ts";
import { AppRewriter, type Rewriter } from "./app_rewriter.ts";
import { rewriteFile, syntaxOfAnswer } from "./file_rewriter.ts";
import { hashRenewer } from "./inline_hashes.ts";
import { MirrorRewriter } from "./mirror_rewriter.ts";
import { editedStream, type Editor } from "./stream.ts";

export interface RewriteOptions {
  /** The site's addresses on the open web. */
  readonly origins: readonly string[];
  readonly hasApps: boolean;
  readonly scratch: Scratch;
  readonly notices: Notices;
}

/** A body of a known length up to this is read whole, and so keeps a length. */
const MAX_GATHERED_BYTES = 256 * 1024;
/** A policy within a page stands near its start. */
const MAX_HEAD_BYTES = 8192;
/** A visitor can make up any number of names for the site. */
const MAX_APP_REWRITERS = 64;

export class LinkRewriter implements Disposable {
  readonly #options: RewriteOptions;
  readonly #origins: Origins | undefined;
  readonly #files = new Derivations<{ file: SiteFile }>();
  readonly #withFiles = new AnswerMemo<SiteFile>(withFile);
  readonly #withMovedHeaders = new AnswerMemo<Side>((answer, { address }) => ({
    ...answer,
    headers: this.#origins!.headersFor(answer.headers, address!),
  }));
  readonly #forApps = new Map<string, Rewriter>();

  constructor(options: RewriteOptions) {
    this.#options = options;
    this.#origins = options.origins.length > 0 ? new Origins(options.origins) : undefined;
  }

  readonly filter: Filter = (next) => {
    if (!this.#origins && !this.#options.hasApps) return next;
    const rewritten: Handler = mapAnswers(next, (answer, visit) => {
      const app = answer.upstream?.address;
      if (app === undefined) return this.#rewriteOwn(answer, { visit, next });
      if (answer.status !== 206 || !mayHoldLinks(answer, visit)) {
        return this.#rewriteApp(answer, visit);
      }
      // A part of a page cannot be rewritten, and would not fit the rewritten whole.
      discard(answer.body);
      if (!visit.head.headers.has("range")) throw new StatusError(502);
      return rewritten(withoutRange(visit));
    });
    return (visit) => {
      const range = visit.head.headers.get("range");
      const mayAskAgain = range === undefined || (isRepeatable(visit) && !range.includes(","));
      return rewritten(mayAskAgain ? visit : withoutRange(visit));
    };
  };

  [Symbol.dispose](): void {
    this.#files[Symbol.dispose]();
  }

  #rewriteOwn(own: Answer, { visit, next }: { visit: Visit; next: Handler }): Eventually<Answer> {
    const { side } = visit;
    const origins = this.#origins;
    if (!origins || side.address === undefined) return own;
    const answer = this.#withMovedHeaders.get(own, side);
    const { body } = answer;
    const mirror = { origins, onion: side.address };
    if (!(body instanceof FileBody)) {
      const syntax = syntaxOfAnswer(answer, visit);
      return syntax
        ? edit(answer, {
          readsTags: syntax === "html",
          edits: (text) => [...linkEdits(text, { syntax, mirror })],
        })
        : answer;
    }
    const syntax = syntaxOfAnswer(answer, visit);
    if (!syntax) return answer;
    const { scratch, notices } = this.#options;
    const rewriting = this.#files.get(body, `${side.id} ${syntax} `, async (consult) => ({
      file: await rewriteFile(answer, { mirror, side, next, consult, scratch, notices }),
    }));
    return andThen(rewriting, ({ file }) => this.#withFiles.get(answer, file));
  }

  #rewriteApp(sent: Answer, visit: Visit): Eventually<Answer> {
    const rewriter = this.#appRewriterFor(sent.upstream!, visit);
    const answer = { ...sent, headers: rewriter.headers(sent.headers) };
    const syntax = syntaxFromApp(answer, visit);
    if (!syntax || isAttachment(answer) || answer.status === 101) return answer;
    if (visit.head.method === "HEAD") {
      // Only the body could tell the length that a GET would give.
      return { ...answer, headers: withHeaders(answer.headers, { "content-length": undefined }) };
    }
    const editor = {
      readsTags: rewriter.readsTags && syntax === "html",
      edits: (text: string) => rewriter.edits(text, syntax),
    };
    return syntax === "html" && sent.upstream!.publicOrigin
      ? editPage(answer, editor)
      : edit(answer, editor);
  }

  #appRewriterFor({ address, publicOrigin }: Upstream, visit: Visit): Rewriter {
    const target = address!;
    const { side, isSecure } = visit;
    const authority = siteAuthority(visit);
    const key = `${side.id} ${isSecure} ${authority} ${target} ${publicOrigin}`;
    let rewriter = this.#forApps.get(key);
    if (!rewriter) {
      if (this.#forApps.size >= MAX_APP_REWRITERS) this.#forApps.clear();
      const origins = side.isOnion || publicOrigin ? this.#options.origins : [];
      const options = { target, authority, isSecure, origins };
      rewriter = publicOrigin
        ? new MirrorRewriter({ ...options, origins: [publicOrigin, ...origins] })
        : new AppRewriter(options);
      this.#forApps.set(key, rewriter);
    }
    return rewriter;
  }
}

function isAttachment({ headers }: Answer): boolean {
  return /^attachment/i.test(headerValue(headers, "content-disposition") ?? "");
}

function syntaxFromApp(answer: Answer, visit: Visit): Syntax | undefined {
  const isScript = answer.upstream?.publicOrigin &&
    /(java|ecma)script$/.test(contentTypeOf(answer.headers));
  return isScript ? "script" : syntaxOfAnswer(answer, visit);
}

/** A 206 may leave its type out, or hide it in its parts. */
function mayHoldLinks(answer: Answer, visit: Visit): boolean {
  return /^(multipart\/byteranges)?$/.test(contentTypeOf(answer.headers)) ||
    (syntaxFromApp(answer, visit) !== undefined && !isAttachment(answer));
}

/** A page whose policy has the hashes of its scripts is read whole, since those come before them. */
async function editPage(sent: Answer, editor: Editor): Promise<Answer> {
  if (!sent.body) return sent;
  const answer = decoded(sent);
  const isPolicy = (name: string): boolean => name === "content-security-policy";
  const { start, body } = await peek(answer.body!, (pieces) => pieces.length > 0);
  const isPinned = answer.headers.some(([name, value]) => isPolicy(name) && pinsScripts(value)) ||
    pinsScripts(textOf(start.subarray(0, MAX_HEAD_BYTES)));
  if (!isPinned) return await edit({ ...answer, body }, editor);

  const whole = await gather(body, MAX_REWRITTEN_BYTES);
  if (isStream(whole)) {
    discard(whole);
    throw new StatusError(502);
  }
  const page = textOf(concat(await Array.fromAsync(editedStream([whole], editor))));
  const renew = hashRenewer(textOf(whole), page);
  const headers = answer.headers.map(([name, value]) =>
    [name, isPolicy(name) ? renew(value) : value] as const
  );
  return withOtherBody({ ...answer, headers }, latin1(renew(page)));
}

function textOf(bytes: Bytes): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
}

/** Edits a body that is no file: whole where it is small, and else as it comes. */
function edit(sent: Answer, editor: Editor): Eventually<Answer> {
  if (!sent.body) return sent;
  const answer = decoded(sent);
  const body = answer.body!;
  const editWhole = (bytes: Bytes): Answer => {
    const text = textOf(bytes);
    const edits = editor.edits(text);
    if (edits.length > 0) return withOtherBody(answer, latin1(edited(text, edits)));
    return bytes === body ? answer : { ...answer, body: bytes };
  };
  if (!isStream(body)) return editWhole(body);
  if (Number(headerValue(answer.headers, "content-length")) <= MAX_GATHERED_BYTES) {
    return gather(body, Infinity).then((bytes) => editWhole(bytes as Bytes));
  }
  return withOtherBody(answer, mapPieces(body, (pieces) => editedStream(pieces, editor)));
}
