/** Writes a download that is shown and counted, and finds out whether all of it was taken. @module */

import { isLong } from "../../http/http.ts";
import { reusedBuffer } from "../../base/long_body.ts";
import { within } from "../../base/time.ts";
import type { Connection } from "../connection.ts";
import type { DirectReply, Receipt } from "../../http/visit.ts";
import type { Wire } from "../wire.ts";
import { connectionLine, type Exchange } from "./relay.ts";

/** Small enough for the progress to move on a slow circuit. */
const STEP_BYTES = 32 * 1024;
/** How long a client may take to close, before we take it to be waiting for us to. */
const CLOSE_WAIT_MS = 20_000;

/** Resolves with whether the connection can take another request. */
export async function sendTracked(
  connection: Connection,
  reply: DirectReply,
  { request, visit, staysOpen }: Exchange,
): Promise<boolean> {
  const [{ wire, parts: { observer } }, delivery] = [connection, reply.delivery!];
  using long = isLong(reply.body) ? reply.body : undefined;
  const goesOn = staysOpen && !delivery.needsReceipt;
  let sentBytes = 0;
  let receipt: Receipt | undefined;
  try {
    await connection.send(connection.headOf(reply), { extra: connectionLine(request, goesOn) });
    for await (const piece of long?.pieces(reusedBuffer()) ?? [reply.body as Uint8Array]) {
      for (let at = 0; at < piece.length; at += STEP_BYTES) {
        const step = piece.subarray(at, at + STEP_BYTES);
        await wire.write(step);
        observer.sent(visit.listener, step.length);
        delivery.onProgress(sentBytes += step.length);
      }
    }
    if (delivery.needsReceipt) receipt = await receiptOn(wire, request.keepsAlive);
  } finally {
    observer.answered(visit, reply.status, sentBytes);
    delivery.onEnd(receipt);
  }
  return goesOn;
}

/**
 * A socket that is closed with bytes unread resets its peer, which rejects here. So a clean end
 * shows that tor has read everything. A client that keeps connections alive goes by the length,
 * and closes when it has that much; any other may wait for our end of the stream.
 */
async function receiptOn(wire: Wire, goesByLength: boolean): Promise<Receipt> {
  // The system is still sending, and the watchdog is to look at its queue.
  wire.isWriting = true;
  const ended = wire.discardRest().then(() => true);
  if (goesByLength && await within(CLOSE_WAIT_MS, ended)) return "closed by the visitor";
  await Promise.all([wire.closeWrite().catch(() => {}), ended]);
  return "under way";
}
