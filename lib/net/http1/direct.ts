/** Writes a reply on an HTTP/1 connection, without `Deno.serve`. @module */

import { isLong, type Reply } from "../../http/http.ts";
import { type LongBody, reusedBuffer } from "../../base/long_body.ts";
import type { Connection } from "../connection.ts";
import { connectionLine, type Exchange } from "./relay.ts";

export function sendDirect(
  connection: Connection,
  reply: Reply,
  exchange: Exchange,
): Promise<void> {
  if (isLong(reply.body)) return sendLong(connection, { ...reply, body: reply.body }, exchange);
  const { request, visit, staysOpen } = exchange;
  const { heads, observer } = connection.parts;
  let head = heads.get(reply);
  if (!head) heads.set(reply, head = connection.headOf(reply));
  const body = request.method === "HEAD" ? undefined : reply.body ?? undefined;
  const sent = connection.send(head, { extra: connectionLine(request, staysOpen), body });
  observer.sent(visit.listener, body?.length ?? 0);
  observer.answered(visit, reply.status, body?.length ?? 0);
  return sent;
}

/** Rejects when the body cannot be finished, so that the connection ends and the client can tell. */
async function sendLong(
  connection: Connection,
  reply: Reply & { body: LongBody },
  { request, visit, staysOpen }: Exchange,
): Promise<void> {
  using body = reply.body;
  const { observer } = connection.parts;
  let sentBytes = 0;
  try {
    await connection.send(connection.headOf(reply), { extra: connectionLine(request, staysOpen) });
    if (request.method === "HEAD") return;
    for await (const piece of body.pieces(reusedBuffer())) {
      await connection.wire.write(piece);
      sentBytes += piece.length;
      observer.sent(visit.listener, piece.length);
    }
  } finally {
    observer.answered(visit, reply.status, sentBytes);
  }
}
