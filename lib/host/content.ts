/** What an instance serves on every listener: the site's files, and any apps behind them. @module */

import type { Inspector } from "../audit/inspector.ts";
import { causeOf } from "../base/errors.ts";
import { bareReply, type HeaderList, type Reply, toResponse } from "../http/http.ts";
import type { Log } from "../base/log.ts";
import { wantsWebSocket } from "../net/http1/relay.ts";
import type { Upstream } from "../net/upstream.ts";
import type { DirectReply, Service, Visit } from "../http/visit.ts";
import { Proxy } from "../modes/app/proxy.ts";
import { BestCompressor } from "../filters/compression/best.ts";
import type { Audience } from "../filters/shared_headers.ts";
import { Site, type SiteOptions } from "../modes/folder/site.ts";
import { warmUp } from "./warm_up.ts";
import { onionNameFor } from "../publish/audiences.ts";
import type { Downloads } from "./downloads.ts";
import { proxyOptions, siteOptions } from "../config/options.ts";
import type { Plan } from "../config/plan.ts";

export class Content implements Disposable {
  site: Site;
  readonly proxy: Proxy;
  readonly #log: Log;
  readonly #downloads: Downloads | undefined;
  readonly #cleanup = new DisposableStack();
  readonly #compressor: BestCompressor;
  /** Not the audit's, so that no request waits for that. */
  #inspector: Promise<Inspector> | undefined;
  #options: SiteOptions;
  #warming = new AbortController();

  constructor(plan: Plan, { log, downloads }: { log: Log; downloads: Downloads | undefined }) {
    this.#log = log;
    this.#downloads = downloads;
    this.#compressor = this.#cleanup.adopt(new BestCompressor(log), (own) => own.close());
    this.site = this.#openSite(this.#options = siteOptions(plan));
    this.proxy = this.#cleanup.use(new Proxy(proxyOptions(plan)));
  }

  /** If it throws, nothing has changed. */
  configure(plan: Plan): void {
    const options = siteOptions(plan);
    // An unchanged site keeps its cache, and with it the compression that was done.
    if (JSON.stringify(options) !== JSON.stringify(this.#options)) {
      const next = this.#openSite(options);
      this.site.close();
      [this.site, this.#options] = [next, options];
    }
    this.proxy.configure(proxyOptions(plan));
  }

  warmUp(audience: Audience): void {
    this.#warming.abort();
    const { signal } = this.#warming = new AbortController();
    warmUp(this.site, { options: this.#options, audience, signal })
      .catch((error) => this.#log.warn(`Could not compress the site: ${causeOf(error)}`));
  }

  directReply(visit: Visit, audience: Audience): DirectReply | Promise<DirectReply> | undefined {
    const downloads = this.#downloads;
    return downloads
      ? this.answer(visit, audience).then((reply) => downloads.track(reply, visit))
      : this.site.directReply(visit.head, audience);
  }

  answer({ head }: Visit, audience: Audience): Promise<Reply> {
    if (!this.#downloads) return this.site.answer(head, audience);
    if (this.#downloads.isUsedUp) return Promise.resolve(bareReply(410));
    // Several ranges in one reply could take the whole file past the count, so they get it whole.
    const hasRanges = head.headers.get("range")?.includes(",");
    const get = (name: string): string | null | undefined =>
      hasRanges && name === "range" ? undefined : head.headers.get(name);
    return this.site.answer({ ...head, headers: { get } }, audience);
  }

  /** `amend` adds the headers of the listener. */
  appFor(
    visit: Visit,
    audience: Audience,
    amend: (headers: HeaderList) => HeaderList = (headers) => headers,
  ): Upstream | undefined {
    const [{ head }, { site }] = [visit, this];
    const rule = this.proxy.ruleFor(head.target);
    if (!rule) return undefined;
    const isRead = (head.method === "GET" || head.method === "HEAD") &&
      !wantsWebSocket(head.headers);
    if (site.claims(head, audience, isRead)) return undefined;
    return this.proxy.upstreamFor(visit, rule, {
      audience,
      authority: audience.onion === undefined
        ? visit.authority || "localhost"
        : onionNameFor(visit.host, audience.onion),
      amend: (headers) => amend(site.amend(headers, head, audience)),
    });
  }

  /** For a listener that adds nothing of its own. */
  serviceFor(audience: () => Audience): Service {
    return {
      appFor: (visit) => this.appFor(visit, audience()),
      directReply: (visit) => this.directReply(visit, audience()),
      respond: async (_request, visit) =>
        toResponse(await this.answer(visit, audience()), visit.head.method),
    };
  }

  [Symbol.dispose](): void {
    this.#warming.abort();
    this.site.close();
    this.#cleanup.dispose();
  }

  #openSite(options: SiteOptions): Site {
    return new Site(options, {
      log: this.#log,
      compressor: this.#compressor,
      inspect: async (file, path) => (await this.#loadInspector()).judge(file, path),
    });
  }

  #loadInspector(): Promise<Inspector> {
    return this.#inspector ??= import("../audit/inspector.ts").then(({ Inspector }) =>
      this.#cleanup.use(new Inspector())
    );
  }
}
