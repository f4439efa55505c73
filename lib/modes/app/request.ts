/** What an app is told of a request. @module */

import { hasToken, isPassedOn } from "../../net/http1/messages.ts";
import { framingLines, type Outbound } from "../../net/upstream.ts";
import type { Visit } from "../../http/visit.ts";
import { CODINGS } from "../../http/codings.ts";
import { encodeName } from "../../http/target.ts";
import type { SealedTags } from "../../filters/sealed_tags.ts";

export interface RequestContext {
  /** The site's name as this visitor has it. */
  readonly authority: string;
  /** For the Host header. */
  readonly host: string;
  /** Set on the onion. */
  readonly tags: SealedTags | undefined;
}

/** What a proxy or a CDN would say of the client, its path or its user, and an app believe. */
const FORWARDING = new RegExp(
  "^(x-)?(forward(ed)?|real|original|originating|rewrite|remote|client|cluster-client|true-client|" +
    "proxy(user)?|wl-proxy|cf|cloudfront|fastly|fly|akamai|azure|appengine|envoy|arr|ssl|accel|" +
    "sendfile|middleware|auth-request|webauth|url-scheme|scheme|host|http-host|front-end-https|" +
    "via|cdn-loop|custom-ip)(-|$)|(^|-)(ip|addr)$",
);
/** These start like forwarding headers, and are an app's own. */
const OF_THE_APP = /^(x-)?client-(id|name|version|info|token|secret|key|request-id|trace-id)$/;
/** Each would let a visitor search for a file's time. */
const BY_DATE = /^if-(un)?modified-since$/;

export function requestHead(
  { head, client, isSecure }: Visit,
  outbound: Outbound,
  { authority, host, tags }: RequestContext,
): string {
  // Some apps would take what follows two slashes for a host, and the rest for the path.
  const target = head.target.replace(/^\/{2,}/, "/").replace(/#.*/s, "")
    .replace(/[^!-~]+/g, encodeName);
  const connection = outbound.headers.get("connection");
  let lines = "";
  for (const [name, sent] of outbound.headers) {
    if (!isPassedOn(name) || isForwarding(name) || hasToken(connection, name)) continue;
    if (tags && BY_DATE.test(name)) continue;
    const value = name === "accept-encoding"
      ? knownCodings(sent)
      : tags && name.startsWith("if-")
      ? tags.inCondition(name, { value: sent, method: head.method })
      : sent;
    lines += `${name}: ${value}\r\n`;
  }
  return `${head.method} ${target} HTTP/1.1\r\nhost: ${host}\r\n${lines}` +
    `x-forwarded-for: ${client.address}\r\nx-forwarded-host: ${authority}\r\n` +
    `x-forwarded-proto: ${isSecure ? "https" : "http"}\r\n${framingLines(outbound)}\r\n`;
}

/** CGI and its heirs make one variable of `X-Real-IP`, `X_Real_IP` and `X.Real.IP`. */
function isForwarding(name: string): boolean {
  const plain = name.replace(/[^a-z\d]/g, "-");
  return FORWARDING.test(plain) && !OF_THE_APP.test(plain);
}

/** A page in any other coding could not be mended. */
function knownCodings(header: string): string {
  const known: readonly string[] = [...CODINGS, "identity"];
  return header.split(",").map((item) => item.trim())
    .filter((item) => known.includes(item.split(";")[0]!.trim().toLowerCase())).join(", ") ||
    "identity";
}
