/** Lets a filter look at the other files that a page's treatment depends on. @module */

import type { Consult } from "../files/derivations.ts";
import { FileBody } from "../files/file_body.ts";
import { SIGNATURE_SUFFIXES } from "../formats/cleaning/signatures.ts";
import type { Answer } from "../http/answer.ts";
import type { Handler } from "../http/handler.ts";
import { headerValue } from "../http/headers.ts";
import { originOf, type Side } from "../http/side.ts";
import { fileRequest } from "../http/visit.ts";

/** Returns the path and query of a URL on this side's onion, or undefined if it is elsewhere. */
export function targetOf({ origin, pathname, search }: URL, side: Side): string | undefined {
  // A browser would take a path that starts with two slashes for another host.
  return origin === originOf(side) && !pathname.startsWith("//") ? pathname + search : undefined;
}

/** Whether a browser takes the body for what its type says, and shows it or runs it. */
export function isUsedAsItIs({ status, headers }: Answer): boolean {
  return status === 200 &&
    !headers.some(([name]) => /^content-(encoding|disposition)$/.test(name)) &&
    !/charset=(?!"?utf-8)/i.test(headerValue(headers, "content-type") ?? "");
}

/** Returns the answer that a browser would get at this URL, if that is a file of the site. */
export async function fetchFile(
  url: URL,
  { next, side, consult }: { next: Handler; side: Side; consult: Consult },
): Promise<Answer | undefined> {
  const target = targetOf(url, side);
  if (target === undefined) return undefined;
  let found: Answer | undefined;
  const file = await consult(async () => {
    const answer = await next(fileRequest(target, side));
    found ??= answer;
    return answer?.body instanceof FileBody && isUsedAsItIs(answer) ? answer.body.file : undefined;
  });
  return file && found;
}

/** A change to a signed file would break its signature. */
export async function isSigned(body: FileBody, consult: Consult): Promise<boolean> {
  const signature = await consult(() =>
    SIGNATURE_SUFFIXES.values().map((suffix) => body.sibling(suffix)).find(Boolean)
  );
  return signature !== undefined;
}
