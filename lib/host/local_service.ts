/**
 * What the HTTP and HTTPS listeners answer: the site, and the few things that only they show.
 * @module
 */

import { bareReply, type HeaderList, type Reply, textReply, toResponse } from "../http/http.ts";
import { hostAndPort, isLoopback } from "../base/ip.ts";
import type { Settings } from "../config/settings.ts";
import type { Upstream } from "../net/upstream.ts";
import type { DirectReply, Service, Visit } from "../http/visit.ts";
import { pathOf } from "../observe/access_line.ts";
import { encodeLoosely } from "../http/target.ts";
import { type Certificate, covers, isSelfSigned } from "../tls/certificate.ts";
import { LOCAL_AUDIENCE } from "../publish/audiences.ts";
import type { Content } from "./content.ts";

/** Each is asked anew for every request, so that a reload or a renewal applies at once. */
export interface LocalContext {
  readonly settings: () => Settings;
  readonly content: Content;
  readonly certificate: () => Certificate | undefined;
  /** The address to advertise, while the site is public and published. */
  readonly publicOnion: () => string | undefined;
  readonly whyNotReady: () => string | undefined;
  readonly acmeAnswers: ReadonlyMap<string, string> | undefined;
  readonly acmeDomains: readonly string[];
  readonly httpsPort: number | undefined;
}

/** No name in DNS has this form, so none can be rebound. */
const IP_LITERAL = /^[\d.]+$|:/;
const CHALLENGE_PATH = "/.well-known/acme-challenge/";

export class LocalService implements Service {
  readonly #context: LocalContext;
  readonly #isLoopback: boolean;

  constructor(context: LocalContext) {
    this.#context = context;
    this.#isLoopback = isLoopback(context.settings()["server.bind"]);
  }

  appFor(visit: Visit): Upstream | undefined {
    const amend = (headers: HeaderList): HeaderList => this.#secureHeaders(headers, visit);
    const app = this.#context.content.appFor(visit, LOCAL_AUDIENCE, amend);
    return app && this.#ownReply(visit) ? undefined : app;
  }

  directReply(visit: Visit): DirectReply | Promise<DirectReply> | undefined {
    const reply = this.#ownReply(visit) ?? this.#context.content.directReply(visit, LOCAL_AUDIENCE);
    if (reply instanceof Promise) return reply.then((late) => this.#withSecureHeaders(late, visit));
    return reply && this.#withSecureHeaders(reply, visit);
  }

  async respond(_request: Request, visit: Visit): Promise<Response> {
    const reply = this.#ownReply(visit) ??
      await this.#context.content.answer(visit, LOCAL_AUDIENCE);
    return toResponse(this.#withSecureHeaders(reply, visit), visit.head.method);
  }

  /** Against DNS rebinding: a page on another name must not get to read a site on loopback. */
  answersFor(host: string): boolean {
    const { settings, certificate, acmeDomains } = this.#context;
    if (acmeDomains.includes(host)) return true;
    const allowed = settings()["server.allowed_hosts"];
    if (allowed) {
      return allowed.some((name) => name[0] === "*" ? host.endsWith(name.slice(1)) : host === name);
    }
    if (
      !this.#isLoopback || host === "localhost" || host.endsWith(".localhost") ||
      IP_LITERAL.test(host)
    ) {
      return true;
    }
    const leaf = certificate();
    return leaf !== undefined && covers(leaf, host);
  }

  #ownReply(visit: Visit): Reply | undefined {
    const { acmeAnswers, content, settings } = this.#context;
    const path = pathOf(visit.head.target);
    const isPlain = visit.listener === "http";
    const answer = isPlain && path.startsWith(CHALLENGE_PATH) &&
      acmeAnswers?.get(path.slice(CHALLENGE_PATH.length));
    if (answer) return textReply(200, answer);
    const isProbe = path === "/health" || path === "/ready";
    if (isProbe && !content.site.has(path.slice(1)) && !content.proxy.ruleFor(path)) {
      return this.#probe(visit, path);
    }
    return isPlain && !visit.isSecure && settings()["tls.redirect_http"]
      ? this.#toHttps(visit)
      : undefined;
  }

  #probe({ head: { method } }: Visit, path: string): Reply {
    if (method !== "GET" && method !== "HEAD") return bareReply(405, [["allow", "GET, HEAD"]]);
    if (path === "/health") return textReply(200, "OK\n");
    const reason = this.#context.whyNotReady();
    return reason ? textReply(503, `NOT READY: ${reason}\n`) : textReply(200, "READY\n");
  }

  #toHttps({ host, head }: Visit): Reply {
    if (!covers(this.#context.certificate()!, host)) return bareReply(421);
    const authority = hostAndPort(host, this.#context.httpsPort!).replace(/:443$/, "");
    return bareReply(301, [["location", `https://${authority}${encodeLoosely(head.target)}`]]);
  }

  #withSecureHeaders(reply: DirectReply, visit: Visit): DirectReply {
    const headers = this.#secureHeaders(reply.headers, visit);
    return headers === reply.headers ? reply : { ...reply, headers };
  }

  #secureHeaders(headers: HeaderList, visit: Visit): HeaderList {
    if (!visit.isSecure) return headers;
    const { settings, certificate, publicOnion } = this.#context;
    const added: HeaderList[number][] = [];
    // With a certificate that browsers refuse, HSTS would take away the way past their warning.
    if (visit.listener === "https" && !isSelfSigned(certificate()!)) {
      added.push(["strict-transport-security", `max-age=${settings()["tls.hsts_max_age_secs"]}`]);
    }
    const onion = settings()["tor.onion_location"] ? publicOnion() : undefined;
    if (onion) added.push(["onion-location", `http://${onion}${encodeLoosely(visit.head.target)}`]);
    const missing = added.filter(([name]) => !headers.some(([own]) => own === name));
    return missing.length > 0 ? [...headers, ...missing] : headers;
  }
}
