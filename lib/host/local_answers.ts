/** The few things that only the HTTP and HTTPS listeners show. @module */

import { hostAndPort, isLoopback } from "../base/ip.ts";
import type { Settings } from "../config/settings.ts";
import { type Answer, bareAnswer, textAnswer } from "../http/answer.ts";
import type { Handler } from "../http/handler.ts";
import { encodeLoosely, pathOf } from "../http/target.ts";
import type { Visit } from "../http/visit.ts";
import { type Certificate, covers } from "../tls/certificate.ts";

/** Each is asked anew for every request, so that a reload or a renewal applies at once. */
export interface LocalContext {
  readonly settings: () => Settings;
  readonly certificate: () => Certificate | undefined;
  /** Whether the site has something of its own at this path. */
  readonly siteCovers: (path: string) => boolean;
  readonly whyNotReady: () => string | undefined;
  readonly acmeAnswers: ReadonlyMap<string, string> | undefined;
  readonly acmeDomains: readonly string[];
  readonly httpsPort: number | undefined;
}

/** No name in DNS has this form, so none can be rebound. */
const IP_LITERAL = /^[\d.]+$|:/;
const CHALLENGE_PATH = "/.well-known/acme-challenge/";

/** Answers ACME's challenges and the probes, and redirects to HTTPS. */
export function localAnswers(context: LocalContext): Handler {
  const { acmeAnswers, siteCovers, settings } = context;
  return (visit) => {
    const path = pathOf(visit.head.target);
    const isPlain = visit.listener === "http";
    const proof = isPlain && path.startsWith(CHALLENGE_PATH) &&
      acmeAnswers?.get(path.slice(CHALLENGE_PATH.length));
    if (proof) return textAnswer(200, proof);
    if ((path === "/health" || path === "/ready") && !siteCovers(path)) {
      return probe(visit, context);
    }
    return isPlain && !visit.isSecure && settings()["tls.redirect_http"]
      ? toHttps(visit, context)
      : undefined;
  };
}

/** Guards against DNS rebinding: a page on another name must not get to read a site on loopback. */
export function localNames(
  { settings, certificate, acmeDomains }: LocalContext,
): (host: string) => boolean {
  const isOnLoopback = isLoopback(settings()["server.bind"]);
  return (host) => {
    if (acmeDomains.includes(host)) return true;
    const allowed = settings()["server.allowed_hosts"];
    if (allowed) {
      return allowed.some((name) => name[0] === "*" ? host.endsWith(name.slice(1)) : host === name);
    }
    if (
      !isOnLoopback || host === "localhost" || host.endsWith(".localhost") || IP_LITERAL.test(host)
    ) return true;
    const leaf = certificate();
    return leaf !== undefined && covers(leaf, host);
  };
}

function probe({ head: { method, target } }: Visit, { whyNotReady }: LocalContext): Answer {
  if (method !== "GET" && method !== "HEAD") return bareAnswer(405, [["allow", "GET, HEAD"]]);
  if (pathOf(target) === "/health") return textAnswer(200, "OK\n");
  const reason = whyNotReady();
  return reason ? textAnswer(503, `NOT READY: ${reason}\n`) : textAnswer(200, "READY\n");
}

function toHttps({ host, head }: Visit, { certificate, httpsPort }: LocalContext): Answer {
  if (!covers(certificate()!, host)) return bareAnswer(421);
  const authority = hostAndPort(host, httpsPort!).replace(/:443$/, "");
  return bareAnswer(301, [["location", `https://${authority}${encodeLoosely(head.target)}`]]);
}
