/** What `serveOnion` can do to a handler's reply: limit the wait for it, and compress it. @module */

import type { Bytes } from "../base/bytes.ts";
import { bareReply, toResponse } from "../http/http.ts";
import { within } from "../base/time.ts";
import { preferredCodings } from "../http/codings.ts";
import { compressAsItComes } from "../http/compression.ts";

const TEXT =
  /^(text\/(?!event-stream)|application\/(x-)?(json|ndjson|javascript|xml)\b|[\w.-]+\/[\w.-]+\+(json|xml)\b)/i;
/** A Tor cell carries 498 bytes, however few of them are used. */
const MIN_COMPRESSED_BYTES = 256;

export async function answerInTime(
  answering: Response | Promise<Response>,
  { seconds, method, onError }: {
    seconds: number;
    method: string;
    onError: (error: unknown) => void;
  },
): Promise<Response> {
  const settled = Promise.resolve(answering).then((response) => ({ response }));
  const inTime = await within(seconds * 1000, settled);
  if (inTime) return inTime.response;
  // A late body may hold a file open.
  settled.then(({ response }) => response.body?.cancel()).catch(onError);
  onError(new DOMException(`The handler gave no reply in ${seconds} s`, "TimeoutError"));
  return toResponse(bareReply(504), method);
}

export function compressed(
  response: Response,
  acceptEncoding: string | null | undefined,
): Response {
  const { status, statusText, headers: own } = response;
  const isLeftAlone = status === 206 || !TEXT.test(own.get("content-type") ?? "") ||
    own.has("content-encoding") || /\bno-transform\b/i.test(own.get("cache-control") ?? "") ||
    Number(own.get("content-length") ?? Infinity) < MIN_COMPRESSED_BYTES;
  if (isLeftAlone) return response;

  const headers = new Headers(own);
  if (!/accept-encoding|\*/i.test(own.get("vary") ?? "")) headers.append("vary", "Accept-Encoding");
  const [coding] = preferredCodings(acceptEncoding);
  if (!coding || !response.body) {
    return new Response(response.body, { status, statusText, headers });
  }
  headers.set("content-encoding", coding);
  for (const name of ["content-length", "accept-ranges", "content-digest"]) headers.delete(name);
  if (own.has("etag")) headers.set("etag", own.get("etag")!.replace(/^(W\/)?/, "W/"));

  const reader = response.body.getReader();
  const read = { next: () => reader.read() as Promise<IteratorResult<Bytes>> };
  const pieces = compressAsItComes({ [Symbol.asyncIterator]: () => read }, coding);
  const body = new ReadableStream<Bytes>({
    async pull(controller): Promise<void> {
      const { done, value } = await pieces.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    // The reader goes first, since the compressor may be waiting for it.
    cancel: (reason) => reader.cancel(reason).finally(() => pieces.return(undefined)),
  });
  return new Response(body, { status, statusText, headers });
}
