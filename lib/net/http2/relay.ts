/** Passes one HTTP/2 request to an app, which speaks HTTP/1, and its reply back. @module */

import type { Bytes } from "../../base/bytes.ts";
import { bareReply, toResponse } from "../../http/http.ts";
import type { Connection } from "../connection.ts";
import { asChunk, LAST_CHUNK } from "../http1/bodies.ts";
import { refusalOf } from "../request_checks.ts";
import { type Inbound, type Outbound, type Upstream, UpstreamFailure } from "../upstream.ts";
import type { Wire } from "../wire.ts";

export interface Stream {
  readonly request: Request;
  /** Settles when the reply has gone out, or the client has given up on it. */
  readonly completed: Promise<void>;
  readonly connection: Connection;
}

const WITHOUT_BODY = [204, 205, 304];

export async function relayStream(
  { request, completed, connection }: Stream,
  app: Upstream,
): Promise<Response> {
  const { method, body } = request;
  const headers = new Map(request.headers);
  const length = /^\d{1,15}$/.exec(headers.get("content-length") ?? "")?.[0];
  const framing = !body ? 0 : length ? Number(length) : "chunked";
  // These could not be written as an HTTP/1 line.
  const isMalformed = headers.values().some((value) => /[^\t -~\x80-\xff]/.test(value));
  const refusal = isMalformed ? bareReply(400) : refusalOf({ method, framing }, app.maxBodyBytes);
  if (refusal) return toResponse(refusal, method);

  let state: ReturnType<Outbound["state"]> = "sending";
  let fault: number | undefined;
  let wire: Wire | undefined;
  const abandon = (): void => {
    state = "abandoned";
    wire?.close();
  };
  completed.then(abandon, abandon);
  connection.awaited++;
  try {
    const inbound = await app.send({
      headers,
      framing,
      wantsWebSocket: false,
      state: () => state,
      onOpen(opened): void {
        wire = opened;
        if (state === "abandoned") return abandon();
        if (framing === 0) return void (state = "sent");
        passBody(body!, { wire, framing, limit: app.maxBodyBytes!, client: connection.wire }).then(
          () => state = state === "sending" ? "sent" : state,
          (error) => (fault = error instanceof UpstreamFailure ? error.status : 400, abandon()),
        );
      },
    });
    let isReleased = false;
    const release = (isWhole: boolean): void => {
      if (!isReleased) inbound.release(isWhole);
      [isReleased, wire] = [true, undefined];
    };
    completed.finally(() => release(false)).catch(() => {});
    return responseOf(inbound, release);
  } catch (error) {
    return toResponse(
      bareReply(fault ?? (error instanceof UpstreamFailure ? error.status : 503)),
      method,
    );
  } finally {
    connection.awaited--;
    connection.wire.markMoved();
  }
}

async function passBody(
  body: ReadableStream<Uint8Array>,
  { wire, framing, limit, client }: Pick<Outbound, "framing"> & {
    wire: Wire;
    limit: number;
    client: Wire;
  },
): Promise<void> {
  let total = 0;
  for await (const piece of body) {
    client.markMoved();
    if ((total += piece.length) > limit) throw new UpstreamFailure(413);
    if (total > Number(framing)) throw new UpstreamFailure(400);
    const bytes = framing === "chunked" && piece.length > 0 ? asChunk(piece) : piece;
    // An app that has answered may read no further, and its reply must still get through.
    if (!await wire.write(bytes).then(() => true, () => false)) return;
  }
  if (total < Number(framing)) throw new UpstreamFailure(400);
  if (framing === "chunked") await wire.write(LAST_CHUNK).catch(() => {});
}

function responseOf(
  { status, headers, start, rest }: Inbound,
  release: (isWhole: boolean) => void,
): Response {
  const init = { status, headers: headers as [string, string][] };
  const first = start.slice();
  if (!rest || WITHOUT_BODY.includes(status)) {
    release(!rest);
    return new Response(first.length === 0 || WITHOUT_BODY.includes(status) ? null : first, init);
  }
  const pieces = rest[Symbol.asyncIterator]();
  const stream = new ReadableStream<Bytes>({
    start: (controller) => void (first.length > 0 && controller.enqueue(first)),
    async pull(controller): Promise<void> {
      const { done, value } = await pieces.next();
      if (!done) return controller.enqueue(value.slice());
      release(true);
      controller.close();
    },
    cancel(): void {
      release(false);
      pieces.return?.().catch(() => {});
    },
  }, { highWaterMark: 0 });
  return new Response(stream, init);
}
