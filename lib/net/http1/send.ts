/** Writes an answer on an HTTP/1 connection. @module */

import { within } from "../../base/time.ts";
import type { Answer, Receipt } from "../../http/answer.ts";
import { discard, isStream, type StreamBody } from "../../http/body.ts";
import { headerValue } from "../../http/headers.ts";
import type { Visit } from "../../http/visit.ts";
import type { Connection } from "../connection.ts";
import type { Wire } from "../wire.ts";
import { asChunk, LAST_CHUNK } from "./bodies.ts";
import type { Http1Request } from "./messages.ts";

interface Recipient {
  readonly visit: Visit;
  readonly staysOpen: boolean;
}

/** A followed body leaves in steps of this size, so that its progress moves on a slow circuit. */
const STEP_BYTES = 32 * 1024;
/** How long a client may take to close, before we take it to be waiting for us to. */
const CLOSE_WAIT_MS = 20_000;

/** Whether only chunks, or the end of the connection, can mark where the body ends. */
export function isUnsized({ status, headers, body }: Answer): boolean {
  return isStream(body) && status !== 101 && headerValue(headers, "content-length") === undefined;
}

/**
 * It rejects when the body cannot be finished, so that the connection ends and the client can tell.
 */
export function sendAnswer(
  connection: Connection,
  answer: Answer,
  recipient: Recipient,
): Promise<void> {
  const { body } = answer;
  if (isStream(body) || answer.delivery) return sendInPieces(connection, answer, recipient);
  const { visit } = recipient;
  const { observer } = connection.parts;
  const bytes = visit.head.method === "HEAD" ? undefined : body ?? undefined;
  const extra = connectionLine(recipient);
  const sent = connection.send(connection.headOf(answer), { extra, body: bytes });
  observer.sent(visit.listener, bytes?.length ?? 0);
  observer.answered(visit, answer.status, bytes?.length ?? 0);
  return sent;
}

function connectionLine({ visit, staysOpen }: Recipient): string {
  if (!staysOpen) return "connection: close\r\n";
  return visit.protocol === "HTTP/1.0" ? "connection: keep-alive\r\n" : "";
}

async function sendInPieces(
  connection: Connection,
  answer: Answer,
  recipient: Recipient,
): Promise<void> {
  const { wire, parts: { observer } } = connection;
  const { visit } = recipient;
  const { status, body, delivery } = answer;
  const isChunked = isUnsized(answer) && visit.protocol === "HTTP/1.1";
  const stepBytes = delivery ? STEP_BYTES : Infinity;
  let sentBytes = 0;
  let receipt: Receipt | undefined;
  const sendBody = async (): Promise<void> => {
    for await (const piece of isStream(body) ? body.pieces({ keeps: false }) : [body!]) {
      for (let at = 0; at < piece.length; at += stepBytes) {
        const step = piece.subarray(at, at + stepBytes);
        await wire.write(isChunked ? asChunk(step) : step);
        sentBytes += step.length;
        observer.sent(visit.listener, step.length);
        delivery?.onProgress(sentBytes);
      }
    }
    if (isChunked) await wire.write(LAST_CHUNK);
  };
  try {
    const framing = isChunked ? "transfer-encoding: chunked\r\n" : "";
    const extra = status === 101 ? "" : framing + connectionLine(recipient);
    await connection.send(connection.headOf(answer), { extra });
    if (status === 101) {
      await Promise.race([sendBody(), wire.pipeTo(body as Required<StreamBody>)]);
      connection.close();
    } else if (visit.head.method !== "HEAD") await sendBody();
    if (delivery?.needsReceipt) receipt = await receiptOn(wire, visit);
  } finally {
    discard(body);
    observer.answered(visit, status, sentBytes);
    delivery?.onEnd(receipt);
  }
}

/**
 * A socket that is closed with bytes unread resets its peer, which rejects here. So a clean end
 * shows that tor has read everything. A client that keeps connections alive goes by the length,
 * and closes when it has that much; any other may wait for our end of the stream.
 */
async function receiptOn(wire: Wire, { head }: Visit): Promise<Receipt> {
  // The system is still sending, and the watchdog is to look at its queue.
  wire.isWriting = true;
  const ended = wire.discardRest().then(() => true);
  const goesByLength = (head as Http1Request).keepsAlive;
  if (goesByLength && await within(CLOSE_WAIT_MS, ended)) return "closed by the visitor";
  await Promise.all([wire.closeWrite().catch(() => {}), ended]);
  return "under way";
}
