/** Passes requests to the apps that the settings name. @module */

import { type HeaderList, headerValue } from "../../http/http.ts";
import type { Inbound, Outbound, Upstream } from "../../net/upstream.ts";
import type { Visit } from "../../http/visit.ts";
import type { Audience } from "../../filters/shared_headers.ts";
import { App } from "./app.ts";
import { Disguise } from "../../filters/rewriting/disguise.ts";
import { mendedReply, syntaxOfReply } from "../../filters/rewriting/reply.ts";
import { requestHead } from "./request.ts";
import { ProxyRoutes, type ProxySetting } from "../../http/rules/proxy_routes.ts";
import { SealedTags } from "../../filters/sealed_tags.ts";
import { hostAndPortOf } from "../../http/app_address.ts";

export interface ProxyOptions {
  readonly rules: readonly ProxySetting[];
  readonly origins: readonly string[];
  readonly maxBodyBytes: number;
  /** For an app to start its reply, from the last byte that moved. */
  readonly timeoutMs: number;
}

/** The side that a request came in on. */
export interface Side {
  readonly audience: Audience;
  /** The site's name as this visitor has it, with any port. */
  readonly authority: string;
  /** Adds the site's own headers to the app's. */
  readonly amend: (headers: HeaderList) => HeaderList;
}

/** A visitor can make up any number of names for the site. */
const MAX_DISGUISES = 64;

export class Proxy implements Disposable {
  #options!: ProxyOptions;
  #routes!: ProxyRoutes;
  readonly #apps = new Map<string, App>();
  readonly #disguises = new Map<string, Disguise>();
  readonly #tags = new WeakMap<Audience, SealedTags>();

  constructor(options: ProxyOptions) {
    this.configure(options);
  }

  /** An app that stays keeps its connections. */
  configure(options: ProxyOptions): void {
    this.#options = options;
    this.#routes = new ProxyRoutes(options.rules);
    this.#disguises.clear();
    const targets = new Set(options.rules.map(({ to }) => to));
    for (const [target, app] of this.#apps) {
      if (targets.delete(target)) continue;
      app[Symbol.dispose]();
      this.#apps.delete(target);
    }
    for (const target of targets) {
      this.#apps.set(target, new App(target, () => this.#options.timeoutMs));
    }
  }

  ruleFor(target: string): ProxySetting | undefined {
    return this.#apps.size > 0 ? this.#routes.match(target) : undefined;
  }

  upstreamFor(visit: Visit, rule: ProxySetting, side: Side): Upstream {
    const app = this.#apps.get(rule.to)!;
    return {
      maxBodyBytes: this.#options.maxBodyBytes,
      hasDeadline: true,
      send: (outbound) => this.#send(app, { visit, rule, side, outbound }),
    };
  }

  problems(): string[] {
    return [...this.#apps.values()].flatMap(({ problem }) => problem ?? []);
  }

  [Symbol.dispose](): void {
    for (const app of this.#apps.values()) app[Symbol.dispose]();
  }

  #send(
    app: App,
    passing: { visit: Visit; rule: ProxySetting; side: Side; outbound: Outbound },
  ): Promise<Inbound> {
    const { visit, rule, side, outbound } = passing;
    const { audience, authority } = side;
    const { method } = visit.head;
    const tags = audience.hidesTimes ? this.#tagsFor(audience) : undefined;
    const host = rule.keep_host === false ? ownNameOf(rule.to) : authority;
    const head = requestHead(visit, outbound, { authority, host, tags });
    return app.call({ method, head, outbound }, (answer) => {
      const { status, headers: own } = answer.response;
      const syntax = syntaxOfReply(own);
      if (status === 206 && syntax && outbound.headers.has("range") && outbound.framing === 0) {
        // A part of a page cannot be mended, and would not fit the mended whole.
        answer.release(false);
        const headers = new Map(outbound.headers.entries().filter(([name]) => name !== "range"));
        return this.#send(app, { ...passing, outbound: { ...outbound, headers } });
      }
      const disguise = this.#disguiseFor(rule.to, { side, isSecure: visit.isSecure });
      const mended = disguise.headers(own);
      return mendedReply(answer, {
        headers: side.amend(tags ? forTheOnion(mended, tags) : mended),
        editor: syntax && { syntax, edits: (text) => disguise.edits(text, syntax) },
      });
    });
  }

  #tagsFor(audience: Audience): SealedTags {
    if (!this.#tags.has(audience)) this.#tags.set(audience, new SealedTags(audience.tagKey));
    return this.#tags.get(audience)!;
  }

  #disguiseFor(
    target: string,
    { side: { audience, authority }, isSecure }: { side: Side; isSecure: boolean },
  ): Disguise {
    const key = `${audience.id} ${isSecure} ${authority} ${target}`;
    let disguise = this.#disguises.get(key);
    if (!disguise) {
      if (this.#disguises.size >= MAX_DISGUISES) this.#disguises.clear();
      const origins = audience.onion === undefined ? [] : this.#options.origins;
      this.#disguises.set(key, disguise = new Disguise({ target, authority, isSecure, origins }));
    }
    return disguise;
  }
}

export function ownNameOf(target: string): string {
  const place = hostAndPortOf(target);
  return place ? `${place.host}:${place.port}`.replace(/:80$/, "") : "localhost";
}

function forTheOnion(headers: HeaderList, tags: SealedTags): HeaderList {
  const hidden = headers.map(([name, value]) =>
    [name, name === "etag" ? tags.seal(value) : value] as const
  );
  // `no-referrer`, as for files, would make browsers send `Origin: null` with the app's forms.
  if (!headerValue(headers, "referrer-policy")) hidden.push(["referrer-policy", "same-origin"]);
  return hidden;
}
