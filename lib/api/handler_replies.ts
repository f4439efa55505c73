/** Limits the wait for a handler's reply. @module */

import { within } from "../base/time.ts";
import { bareAnswer } from "../http/answer.ts";
import { toResponse } from "../http/fetch_api.ts";

export async function answerInTime(
  answering: Promise<Response>,
  { seconds, method, onError }: {
    seconds: number;
    method: string;
    onError: (error: unknown) => void;
  },
): Promise<Response> {
  const settled = answering.then((response) => ({ response }));
  const inTime = await within(seconds * 1000, settled);
  if (inTime) return inTime.response;
  // A late body may hold a file open.
  settled.then(({ response }) => response.body?.cancel()).catch(onError);
  onError(new DOMException(`The handler gave no reply in ${seconds} s`, "TimeoutError"));
  return toResponse(bareAnswer(504), method);
}
