/**
 * Answers the requests of one HTTP/2 connection, with a bound on what they hold at once.
 * @module
 */

import { Semaphore } from "../../base/semaphore.ts";
import { type Answer, bareAnswer } from "../../http/answer.ts";
import { counting, discard, isStream, mapPieces } from "../../http/body.ts";
import { authorityOf, headOf, toResponse } from "../../http/fetch_api.ts";
import { headerValue, withHeaders } from "../../http/headers.ts";
import { isRepeatable, type Peer } from "../../http/visit.ts";
import type { Connection } from "../connection.ts";
import type { InnerHandler } from "../inner_server.ts";
import { Http2Exchange } from "./exchange.ts";

/**
 * A streamed answer holds a file or a connection, and a buffer, so further ones wait for a turn.
 */
const MAX_IN_FLIGHT = 32;
const MAX_WAITING = 512;

/** The streams of one circuit share their turns, or HTTP/2 would multiply that circuit's limit. */
const turnsByClient = new WeakMap<object, readonly [files: Semaphore, apps: Semaphore]>();

export function streamHandler(connection: Connection, peer: Peer): InnerHandler {
  const { checks, observer, answer: answerOf, date, onError } = connection.parts;
  const client = connection.circuit ?? connection;
  if (!turnsByClient.has(client)) {
    turnsByClient.set(client, [new Semaphore(MAX_IN_FLIGHT), new Semaphore(MAX_IN_FLIGHT)]);
  }
  const [fileTurns, appTurns] = turnsByClient.get(client)!;
  const oneAtATime = new Semaphore(1);

  return async (request, { completed }) => {
    completed.catch(() => {});
    if (++connection.inFlight > MAX_IN_FLIGHT + MAX_WAITING) connection.close();
    using held = new DisposableStack();
    held.defer(() => connection.inFlight--);
    let turn: Disposable | undefined;
    held.defer(() => turn?.[Symbol.dispose]());
    const takeTurn = async (turns: Semaphore): Promise<void> => {
      turn?.[Symbol.dispose]();
      turn = await turns.acquire();
    };

    const head = headOf(request);
    let isRelayed = false;
    const waitForTurn = (): Promise<void> => {
      isRelayed = true;
      return takeTurn(appTurns);
    };
    const exchange = new Http2Exchange({ connection, request, head, completed, waitForTurn });
    const authority = authorityOf(request);
    const source = { peer, exchange, protocol: "HTTP/2.0", authority, isSecure: true };
    const [visit, refusal] = checks.check(head, source);
    const answerIn = async (turns: Semaphore): Promise<Answer> => {
      await takeTurn(turns);
      return connection.isEnding ? bareAnswer(503) : await answerOf(visit);
    };

    // With every turn taken, a short answer still goes out. A long one is made again later.
    const isCrowded = fileTurns.isFull;
    let answer = refusal ?? await answerIn(isCrowded ? oneAtATime : fileTurns);
    if (isCrowded && !isRelayed && isStream(answer.body) && isRepeatable(visit)) {
      discard(answer.body);
      answer.delivery?.onEnd(undefined);
      answer = await answerIn(fileTurns);
    } else if (isCrowded && !isRelayed) {
      turn?.[Symbol.dispose]();
      turn = undefined;
    }
    exchange.onAnswer();
    if (answer.status === 413 || answer.outlastsUpload) await exchange.drainBody(answer);

    const { status, headers, body, delivery } = answer;
    const bytes = head.method === "HEAD" ? 0 : Number(headerValue(headers, "content-length") ?? 0);
    let handedOver = 0;
    if (delivery && body) {
      const onPiece = (length: number): void => delivery.onProgress(handedOver += length);
      answer = { ...answer, body: mapPieces(body, (pieces) => counting(pieces, onPiece)) };
    }
    const untilSent = held.move();
    completed.then(() => bytes, () => 0).then((sent) => {
      untilSent.dispose();
      discard(body);
      // The runtime does not say whether the visitor has read the end.
      delivery?.onEnd(
        sent === bytes && handedOver === bytes && !connection.isEnding ? "under way" : undefined,
      );
      observer.answered(visit, status, connection.isEnding ? 0 : sent);
    }).catch(onError);
    // The runtime adds the exact time itself.
    const isDated = visit.listener === "onion" || answer.upstream !== undefined;
    const dated = isDated ? { ...answer, headers: withHeaders(headers, { date: date() }) } : answer;
    return toResponse(dated, head.method);
  };
}
