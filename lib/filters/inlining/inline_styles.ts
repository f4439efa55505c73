/**
 * Saves a visitor on the onion round trips: a page names early what it needs, or brings it along.
 * @module
 */

import type { Bytes } from "../../base/bytes.ts";
import { Derivations, type Derived } from "../../files/derivations.ts";
import { readWhole } from "../../files/disk.ts";
import { FileBody, withFile, withParts } from "../../files/file_body.ts";
import { type SiteFile, sizeOf } from "../../files/resolver.ts";
import { Source } from "../../formats/text_edits.ts";
import { type Answer, StatusError, withListed, withOtherBody } from "../../http/answer.ts";
import { discard, gather, isStream } from "../../http/body.ts";
import {
  andThen,
  AnswerMemo,
  type Eventually,
  type Filter,
  type Handler,
  mapAnswers,
} from "../../http/handler.ts";
import { contentTypeOf, withHeaders } from "../../http/headers.ts";
import { MAX_REWRITTEN_BYTES } from "../../http/links.ts";
import type { Side } from "../../http/side.ts";
import { pathOf } from "../../http/target.ts";
import { fileRequest, type Visit } from "../../http/visit.ts";
import { fetchFile, isSigned, isUsedAsItIs, targetOf } from "../named_files.ts";
import { type PageContext, planPage } from "./page_plan.ts";

/** A larger sheet or script is not looked into for a page's sake, and neither is an app's page. */
const MAX_CONSULTED_BYTES = 1024 * 1024;

interface PlannedFile extends Derived {
  readonly file: SiteFile;
  readonly preloads: readonly string[];
}

export class StyleInliner implements Disposable {
  readonly #inlines: boolean;
  readonly #files = new Derivations<PlannedFile>();
  readonly #answers = new AnswerMemo<PlannedFile>((answer, { file, preloads }) =>
    this.#withPreloads(withFile(answer, file), preloads)
  );

  /** Without `inlines`, pages only get preloads. */
  constructor(inlines: boolean) {
    this.#inlines = inlines;
  }

  readonly filter: Filter = (next) => {
    const onTheOnion = mapAnswers(next, (answer, visit) => {
      const isPlainPage = contentTypeOf(answer.headers) === "text/html" && !answer.role;
      if (!isPlainPage) return answer;
      const folder = usualFolderOf(visit.head.target);
      if (folder === undefined || !isUsedAsItIs(answer)) return this.#withPreloads(answer, []);
      const page = {
        url: `http://${visit.side.address}${folder}`,
        policies: answer.headers.flatMap(([name, value]) =>
          name.startsWith("content-security-policy") ? value : []
        ),
        inlines: this.#inlines &&
          /^(document|i?frame)$/.test(visit.head.headers.get("sec-fetch-dest") ?? ""),
      };
      return answer.body instanceof FileBody
        ? this.#planFile(answer, { page, next, side: visit.side })
        : this.#planUpstream(answer, { page, next, visit });
    });
    return (visit) => visit.side.address === undefined ? next(visit) : onTheOnion(visit);
  };

  [Symbol.dispose](): void {
    this.#files[Symbol.dispose]();
  }

  #planFile(
    answer: Answer,
    { page, next, side }: { page: Page; next: Handler; side: Side },
  ): Eventually<Answer> {
    const body = answer.body as FileBody;
    const { file } = body;
    const planning = this.#files.get(
      body,
      `${side.id} ${JSON.stringify(page)}`,
      async (consult) => {
        if (sizeOf(file) > MAX_REWRITTEN_BYTES) return { file, preloads: [] };
        const source = new Source(await readWhole(file));
        const { edits, preloads } = await planPage(source, {
          ...page,
          url: new URL(page.url),
          inlines: page.inlines && !await isSigned(body, consult),
          read: async (url, type) =>
            await bytesOf(await fetchFile(url, { next, side, consult }), type),
        });
        return {
          file: edits.length > 0 ? withParts(file, source.partsAfter(edits)) : file,
          preloads,
        };
      },
    );
    return andThen(planning, (planned) => this.#answers.get(answer, planned));
  }

  /** An app's page has no version, so this costs the app a request for each sheet, every time. */
  async #planUpstream(
    answer: Answer,
    { page, next, visit }: { page: Page; next: Handler; visit: Visit },
  ): Promise<Answer> {
    if (!page.inlines || !answer.body) return this.#withPreloads(answer, []);
    const body = await gather(answer.body, MAX_CONSULTED_BYTES);
    if (isStream(body)) return this.#withPreloads({ ...answer, body }, []);
    const source = new Source(body);
    const { edits, preloads } = await planPage(source, {
      ...page,
      url: new URL(page.url),
      async read(url, type): Promise<Bytes | undefined> {
        const target = targetOf(url, visit.side);
        if (target === undefined) return undefined;
        const { head, exchange } = fileRequest(target, visit.side);
        try {
          return await bytesOf(await next({ ...visit, head, exchange }), type);
        } catch (error) {
          // The link stays, and the browser meets the same error by itself.
          if (!(error instanceof StatusError)) throw error;
        }
      },
    });
    if (edits.length === 0) return this.#withPreloads({ ...answer, body }, preloads);
    // The app's validators would not change with the sheets.
    const headers = withHeaders(answer.headers, { "etag": undefined, "last-modified": undefined });
    return this.#withPreloads(
      withOtherBody({ ...answer, headers }, source.bytesAfter(edits)),
      preloads,
    );
  }

  #withPreloads(answer: Answer, preloads: readonly string[]): Answer {
    const varying = this.#inlines ? withListed(answer, "vary", "Sec-Fetch-Dest") : answer;
    return preloads.length > 0 ? withListed(varying, "link", preloads.join(", ")) : varying;
  }
}

type Page = Pick<PageContext, "policies" | "inlines"> & { readonly url: string };

/** Returns the body of an answer that a browser would use as this type, if it is small enough. */
async function bytesOf(answer: Answer | undefined, type: string): Promise<Bytes | undefined> {
  if (!answer?.body) return undefined;
  const isUsable = isUsedAsItIs(answer) &&
    contentTypeOf(answer.headers).replace("application/", "text/") === type;
  const body = isUsable ? await gather(answer.body, MAX_CONSULTED_BYTES) : answer.body;
  discard(body);
  return isUsable && !isStream(body) ? body : undefined;
}

/**
 * Returns the folder of a target that is spelled as browsers do. Each spelling would need a plan of
 * its own, and a visitor could make up any number.
 */
function usualFolderOf(target: string): string | undefined {
  const folder = pathOf(target).replace(/[^/]*$/, "");
  return /\/\.?\/|%(?!20|[89A-F][\dA-F])/.test(folder) ? undefined : folder;
}
