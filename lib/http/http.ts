/** The HTTP vocabulary that the site and the gate share. @module */

import { STATUS_CODES } from "node:http";
import { type Bytes, utf8 } from "../base/bytes.ts";
import { type LongBody, streamOf } from "../base/long_body.ts";

/** Header names are in lower case. */
export type HeaderList = readonly (readonly [name: string, value: string])[];

/** A request without its body. */
export interface RequestHead {
  readonly method: string;
  /** The path and query exactly as sent. `new URL()` would hide `..` and throw on worse. */
  readonly target: string;
  readonly headers: { get(lowerCaseName: string): string | null | undefined };
}

/**
 * A `Response` as plain data. Unless its body is a long one it can be sent any number of times, so
 * the headers of a file are built once for each version of it.
 */
export interface Reply {
  readonly status: number;
  readonly headers: HeaderList;
  readonly body: Bytes | LongBody | null;
}

export function headerValue(headers: HeaderList, wanted: string): string | undefined {
  return headers.find(([name]) => name === wanted)?.[1];
}

/** Undefined where the header is missing, or is neither seconds nor a date. */
export function retryAfterMs(headers: Headers): number | undefined {
  const value = headers.get("retry-after") ?? "";
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}

export function isLong(body: Reply["body"]): body is LongBody {
  return body !== null && !(body instanceof Uint8Array);
}

export const SECURITY_HEADERS: HeaderList = [
  ["x-content-type-options", "nosniff"],
  ["x-frame-options", "SAMEORIGIN"],
  ["referrer-policy", "no-referrer"],
  ["permissions-policy", "camera=(), microphone=(), geolocation=()"],
];

/** How late the onion's `Date` can be. */
export const MAX_DATE_DELAY_SECS = 120;

export const TOKEN = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;

/** Headers that frame a reply or name its version, which no rule may set. */
const RESERVED_HEADERS = new Set([
  "connection",
  "content-length",
  "content-range",
  "date",
  "etag",
  "keep-alive",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);

/** Why an owner's rule cannot set this header, or undefined when it can. */
export function headerProblem(name: string, value: string): string | undefined {
  if (!TOKEN.test(name)) return "a header's name holds only letters, digits and hyphens";
  if (RESERVED_HEADERS.has(name.toLowerCase())) return `${name} is set by the server alone`;
  if (name.toLowerCase() === "basic-auth") {
    return "passwords are not supported, so these paths are NOT protected; use a private site";
  }
  if (/[^\x20-\x7e]/.test(value)) return "a header's value holds only printable ASCII characters";
  return undefined;
}

export function reasonPhrase(status: number): string {
  return STATUS_CODES[status] ?? "";
}

export function textReply(status: number, text: string, headers: HeaderList = []): Reply {
  const body = utf8(text);
  return {
    status,
    body,
    headers: [
      ["content-type", "text/plain; charset=utf-8"],
      ["content-length", String(body.length)],
      ["cache-control", "no-store"],
      ...headers,
      ...SECURITY_HEADERS,
    ],
  };
}

/** A reply that tells the visitor its status and nothing else. */
export function bareReply(status: number, headers?: HeaderList): Reply {
  return textReply(status, `${status} ${reasonPhrase(status)}\n`, headers);
}

/** A copy, because `Deno.serve` throws on reading a request whose reply has gone. */
export function headOf(request: Request): RequestHead {
  const { url, method } = request;
  const headers = new Map(request.headers);
  const pathStart = url.indexOf("/", url.indexOf("//") + 2);
  return { method, headers, target: pathStart < 0 ? "/" : url.slice(pathStart) };
}

/** `new Response(bytes)` copies them, which costs more than a stream does above this size. */
const COPY_LIMIT = 32 * 1024;

export function toResponse({ status, headers, body }: Reply, method: string): Response {
  const init = { status, headers: headers as [string, string][] };
  if (method === "HEAD") {
    if (isLong(body)) body[Symbol.dispose]();
    return new Response(null, init);
  }
  if (isLong(body)) return new Response(streamOf(body), init);
  if (!body || body.length <= COPY_LIMIT) return new Response(body, init);
  const oneChunk = new ReadableStream({
    start(controller): void {
      controller.enqueue(body);
      controller.close();
    },
  });
  return new Response(oneChunk, init);
}
