/** Sends a body in the best coding that the visitor takes. @module */

import { FileBody } from "../../files/file_body.ts";
import { type Answer, withListed, withOtherBody } from "../../http/answer.ts";
import { isStream, mapPieces } from "../../http/body.ts";
import { type Coding, codingsFor, MIN_COMPRESSED_BYTES } from "../../http/codings.ts";
import { compressAsItComes, compressQuickly } from "../../http/compression.ts";
import { type Filter, mapAnswers } from "../../http/handler.ts";
import { contentTypeOf, hasToken, headerValue, withHeaders } from "../../http/headers.ts";
import type { Visit } from "../../http/visit.ts";
import type { CachedFiles } from "./cached_files.ts";

export interface CompressOptions {
  /** It keeps files and their compressed variants, so that each is made once. */
  readonly files: CachedFiles;
  /** The library leaves a handler's replies alone unless it is told otherwise. */
  readonly includesUpstreams: boolean;
}

const TEXT =
  /^(text\/(?!event-stream)|application\/(x-)?(json|ndjson|javascript|xml)$|[\w.-]+\/[\w.-]+\+(json|xml)$)/;
/** An error page fits in a few of Tor's cells, so compressing it would only give floods a lever. */
const MIN_ERROR_PAGE_BYTES = 2048;

export function compress({ files, includesUpstreams }: CompressOptions): Filter {
  return (next) =>
    mapAnswers(next, (answer, visit) => {
      if (answer.body instanceof FileBody) return files.answer(answer, visit);
      if (!isWorthCompressing(answer) || (answer.upstream && !includesUpstreams)) return answer;
      const varying = withListed(answer, "vary", "Accept-Encoding");
      const [coding] = answer.upstream && mayLeakBySize(visit) ? [] : codingsFor(visit.head);
      return coding && answer.body ? compressed(varying, coding) : varying;
    });
}

function isWorthCompressing({ status, headers }: Answer): boolean {
  const minBytes = status >= 400 ? MIN_ERROR_PAGE_BYTES : MIN_COMPRESSED_BYTES;
  return !(Number(headerValue(headers, "content-length")) < minBytes) &&
    status !== 206 && status !== 101 && TEXT.test(contentTypeOf(headers)) &&
    headerValue(headers, "content-encoding") === undefined &&
    !hasToken(headerValue(headers, "cache-control"), "no-transform");
}

/**
 * Another site can have a browser ask for a page that holds both its text and the visitor's secret,
 * and learn the secret from the compressed size (BREACH).
 */
function mayLeakBySize({ head: { headers } }: Visit): boolean {
  return headers.get("sec-fetch-site") === "cross-site" &&
    (headers.has("cookie") || headers.has("authorization"));
}

async function compressed(answer: Answer, coding: Coding): Promise<Answer> {
  const body = isStream(answer.body)
    ? mapPieces(answer.body, (pieces) => compressAsItComes(pieces, coding))
    : await compressQuickly(answer.body!, coding);
  const { headers } = withOtherBody(answer, body);
  // Our own pages are made of the same bytes each time, so their tags stay strong.
  const ownTag = answer.upstream ? undefined : headerValue(answer.headers, "etag");
  const changes = {
    "content-encoding": coding,
    ...ownTag && { etag: `${ownTag.slice(0, -1)}-${coding}"` },
  };
  return { ...answer, body, headers: withHeaders(headers, changes), isReused: false };
}
