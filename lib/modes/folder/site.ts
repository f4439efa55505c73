/**
 * The static site: a request's head in, a reply out. It knows nothing of sockets or Tor.
 * @module
 */

import { join } from "node:path";
import { causeOf } from "../../base/errors.ts";
import type { HeaderList, Reply, RequestHead } from "../../http/http.ts";
import { type Log, rareWarnings } from "../../base/log.ts";
import type { BestCompressor } from "../../filters/compression/best.ts";
import { SIDECAR_SUFFIX } from "../../http/codings.ts";
import { Editions, type Inspect, type Occasion, type Outcome } from "../../filters/editions.ts";
import type { FileChoice } from "./file_choice.ts";
import { Files, type FileStats, MAX_UNTRACKED_BYTES } from "../../filters/compression/files.ts";
import { VersionMemo } from "../../files/version_memo.ts";
import { BuiltInReplies, type PageOptions } from "./built_in_replies.ts";
import { attachmentRule, downloadPage, downloadTypeOf } from "./download.ts";
import { renderListing } from "./listing.ts";
import { FileChanged, sha256Of } from "../../files/disk.ts";
import { FolderIndex } from "../../files/folder_index.ts";
import { Resolver, type ResolverOptions, type SiteFolder, sizeOf } from "../../files/resolver.ts";
import { namesOf, parseTarget, withoutFirst } from "../../http/target.ts";
import { HTML, mediaTypeOf } from "../../http/media_types.ts";
import { type Audience, policiesOf, withRuleHeaders } from "../../filters/shared_headers.ts";
import { Origins } from "../../http/origins.ts";
import { type FileRoute, type Query, Router, type RouterOptions } from "./router.ts";
import type { HeaderRule } from "../../http/rules/header_rules.ts";
import { ruleProblems } from "./rule_problems.ts";
import { liveRules, type RuleSet, type RuleSettings } from "../../files/rule_files.ts";

export interface SiteOptions extends ResolverOptions, RouterOptions, RuleSettings, PageOptions {
  readonly immutableHashedAssets: boolean;
  readonly cacheBytes: number;
  /** The site's addresses on the open web. */
  readonly origins: readonly string[];
  readonly stripsMetadata: boolean;
  /** These two hold on the onion alone. */
  readonly assetCacheSecs: number;
  readonly inlinesStyles: boolean;
}

export interface SiteParts {
  readonly log: Log;
  readonly compressor: BestCompressor;
  /** Needed to strip metadata. */
  readonly inspect?: Inspect;
}

/** A deploy can change a file between finding and opening it, and then we look again. */
const ATTEMPTS = 5;

export class Site {
  readonly #options: SiteOptions;
  readonly #resolver: Resolver;
  readonly #router: Router;
  readonly #rulesFor: (root: SiteFolder) => RuleSet;
  readonly #files: Files;
  readonly #editions: Editions;
  readonly #origins: Origins | undefined;
  readonly #moved = new WeakMap<Reply, Reply>();
  readonly #pages: BuiltInReplies;
  readonly #index: FolderIndex;
  readonly #digests = new VersionMemo<string>();
  readonly #closing = new AbortController();
  readonly #asAttachment: HeaderRule[];
  readonly #warn: ReturnType<typeof rareWarnings>;

  constructor(options: SiteOptions, { log, compressor, inspect }: SiteParts) {
    this.#options = options;
    this.#resolver = new Resolver(options, log);
    this.#router = new Router(this.#resolver, options);
    this.#rulesFor = liveRules(options);
    this.#files = new Files(options.cacheBytes, compressor);
    this.#origins = options.origins.length > 0 ? new Origins(options.origins) : undefined;
    if (options.stripsMetadata && !inspect) throw new TypeError("stripping needs an inspector");
    this.#editions = new Editions({
      router: this.#router,
      origins: this.#origins,
      inspect: options.stripsMetadata ? inspect : undefined,
      fileFor: (target, occasion) => this.#fileFor(target, occasion),
    });
    this.#pages = new BuiltInReplies(options, this.#resolver);
    this.#index = new FolderIndex(this.#resolver);
    this.#asAttachment = options.only?.map(attachmentRule) ?? [];
    this.#warn = rareWarnings(log);
    const root = this.#resolver.root();
    if (root) this.#rulesFor(root);
  }

  /** What `answer` gives, for a file alone: at once if it is in memory or tiny, or for a download. */
  directReply(request: RequestHead, audience: Audience): Reply | Promise<Reply> | undefined {
    const query = this.#query(request, audience);
    if (typeof query === "number") return undefined;
    const route = this.#router.route(query);
    if (route.kind !== "file") return undefined;
    const outcome = this.#editions.recall(route, this.#occasion(route, query, audience));
    const reply = outcome?.file &&
      this.#files.recall(request, this.#choose(route, { outcome, query, audience }));
    if (reply) return this.#withMovedUrls(reply, audience);
    return route.file.info.size > MAX_UNTRACKED_BYTES ? this.answer(request, audience) : undefined;
  }

  /** Never rejects: a fault of the disk becomes a status. */
  async answer(request: RequestHead, audience: Audience): Promise<Reply> {
    return this.#withMovedUrls(await this.#answer(request, audience), audience);
  }

  /** Whether the site goes before an app. With its rules unknown, it does, since one may guard. */
  claims({ target, headers }: RequestHead, audience: Audience, isRead: boolean): boolean {
    const query = this.#query({ method: "GET", target, headers }, audience);
    return typeof query === "number" || this.#router.claims(query, isRead);
  }

  /** An app's headers, with what the site's rules and policy add. */
  amend(own: HeaderList, { target, headers }: RequestHead, audience: Audience): HeaderList {
    const query = this.#query({ method: "GET", target, headers }, audience);
    const rules = typeof query === "number" ? [] : headerRulesFor(query);
    const amended = withRuleHeaders(own, { audience, rules, policy: this.#options.policy });
    const isMoved = this.#origins && audience.onion !== undefined && amended !== own;
    return isMoved ? this.#origins.headersFor(amended, audience.onion) : amended;
  }

  /** Decides on a file before anyone asks for it, so that `problems` has it if it is withheld. */
  async examine(path: string, audience: Audience): Promise<void> {
    const root = this.#resolver.root();
    const route = root && this.#router.fileAt(root, path.split("/"));
    if (route) await this.#editions.prepare(route, { root, audience }).catch(() => {});
  }

  async #answer(request: RequestHead, audience: Audience): Promise<Reply> {
    if (request.method === "OPTIONS") {
      // A browser's preflight looks for the rules' CORS headers here.
      const query = this.#query({ ...request, method: "GET" }, audience);
      return this.#pages.options({
        request,
        audience,
        rules: typeof query === "number" ? [] : headerRulesFor(query),
      });
    }
    for (let attempt = 1;; attempt++) {
      try {
        return await this.#attempt(request, audience);
      } catch (error) {
        this.#resolver.forget();
        if (error instanceof FileChanged && attempt < ATTEMPTS) continue;
        const isRefused = error instanceof Deno.errors.PermissionDenied;
        this.#warn(causeOf(error), `Cannot read from the site: ${causeOf(error)}`);
        return await this.#pages.error(isRefused ? 403 : 503, { request, audience, rules: [] });
      }
    }
  }

  /** Whether the root folder is there, and the site's one file, if it is such a site. */
  isAvailable(): boolean {
    const root = this.#resolver.root();
    return root !== undefined &&
      (this.#options.only ?? []).every((name) => this.#router.fileAt(root, [name]));
  }

  /** What is wrong now. It looks at the disk, so it needs no request to notice a change. */
  problems(): string[] {
    const { directory, only = [] } = this.#options;
    const root = this.#resolver.root();
    if (!root || !this.isAvailable()) {
      return [`"${join(directory, ...only)}" is gone, so visitors get an error. Put it back`];
    }
    const { error404, error503, favicon } = this.#options;
    const named = {
      error_404: error404,
      error_503: error503,
      favicon: favicon !== "favicon.ico" && favicon,
    };
    const missing = Object.entries(named)
      .filter(([, path]) => path && !this.#router.fileAt(root, namesOf(path)))
      .map(([key, path]) =>
        `site.${key} names "${path}", which cannot be served. Add it, or drop the setting`
      );
    const isServed = (names: readonly string[]): boolean => {
      const route = this.#router.content(root, { names, endsInSlash: false, query: "" });
      return route !== undefined && route.kind !== "error";
    };
    return [
      ...missing,
      ...ruleProblems(this.#rulesFor(root), isServed),
      ...this.#editions.problems(),
    ];
  }

  /** Whether the site has a page or a file of this name at its top. */
  has(name: string): boolean {
    const root = this.#resolver.root();
    const target = { names: [name], endsInSlash: false, query: "" };
    return root !== undefined && this.#router.content(root, target) !== undefined;
  }

  stats(): FileStats {
    return this.#files.stats();
  }

  /** Orders no more work in the background. Replies under way are finished. */
  close(): void {
    this.#files.close();
    this.#closing.abort();
  }

  /** Returns a status when the request cannot be routed. */
  #query(request: RequestHead, audience: Audience, knownRoot?: SiteFolder): Query | number {
    if (request.method !== "GET" && request.method !== "HEAD") return 405;
    const target = parseTarget(request.target);
    if (typeof target === "number") return target;
    const root = knownRoot ?? this.#resolver.root();
    if (!root) return 503;
    const query = { request, target, root, rules: this.#rulesFor(root) };
    const origins = audience.onion === undefined ? undefined : this.#origins;
    if (!origins) return query;
    const names = origins.unprefixed(target.names);
    const isPrefixed = names !== target.names && !this.#router.content(root, target);
    return {
      ...query,
      target: isPrefixed ? withoutFirst(target, target.names.length - names.length) : target,
      pathOf: (url) => origins.pathOf(url),
    };
  }

  /** A reply that is sent again and again is changed once. */
  #withMovedUrls(reply: Reply, { onion }: Audience): Reply {
    if (!this.#origins || onion === undefined) return reply;
    let moved = this.#moved.get(reply);
    if (!moved) {
      moved = { ...reply, headers: this.#origins.headersFor(reply.headers, onion) };
      this.#moved.set(reply, moved);
    }
    return moved;
  }

  async #attempt(request: RequestHead, audience: Audience): Promise<Reply> {
    const query = this.#query(request, audience);
    if (typeof query === "number") {
      return await this.#pages.error(query, { request, audience, rules: [] });
    }
    const route = this.#router.route(query);
    const context = { request, audience, rules: headerRulesFor(query) };
    switch (route.kind) {
      case "file": {
        const outcome = await this.#editions.prepare(route, this.#occasion(route, query, audience));
        if (!outcome.file) return await this.#pages.error(403, context);
        return await this.#files.answer(request, this.#choose(route, { outcome, query, audience }));
      }
      case "download page": {
        const { download } = route;
        const { file } = await this.#editions.prepare(download, { root: query.root, audience });
        if (!file) return await this.#pages.error(403, context);
        const sha256 = await this.#digests.get([file], () => sha256Of(file, this.#closing.signal));
        const html = downloadPage({ name: download.names[0]!, size: sizeOf(file), sha256 });
        return await this.#pages.generated(html, context);
      }
      case "redirect":
        return this.#pages.redirect(route, context);
      case "error":
        return await this.#pages.error(route.status, context);
      case "empty site":
        return await this.#pages.emptySite(context);
      case "listing": {
        const { hidesTimes } = audience;
        const html = await renderListing(this.#index, {
          ...route,
          target: query.target,
          hidesTimes,
          hidden: { identity: query.rules, has: (item) => this.#router.hides(query, item) },
        });
        return await (html
          ? this.#pages.generated(html, context)
          : this.#pages.error(404, context));
      }
    }
  }

  #occasion({ names, role }: FileRoute, query: Query, audience: Audience): Occasion {
    const { root, request } = query;
    const isOnionPage = audience.onion !== undefined && role === "asked" &&
      mediaTypeOf(names.at(-1)!) === HTML;
    const folder = isOnionPage ? usualFolderOf(request.target) : undefined;
    const rules = folder ? headerRulesFor(query, names) : [];
    if (!folder || rules.some(recastsFile)) return { root, audience };
    const policies = policiesOf(rules, this.#options.policy);
    const inlines = this.#options.inlinesStyles &&
      /^(document|i?frame)$/.test(request.headers.get("sec-fetch-dest") ?? "");
    return { root, audience, page: { folder, policies, inlines } };
  }

  #fileFor(target: string, { root, audience }: Occasion): FileRoute | undefined {
    const query = this.#query({ method: "GET", target, headers: new Map() }, audience, root);
    if (typeof query === "number") return undefined;
    const route = this.#router.route(query);
    const isAsItIs = route.kind === "file" && route.status === 200 &&
      !headerRulesFor(query, route.names).some(recastsFile);
    return isAsItIs ? route : undefined;
  }

  #choose(
    route: FileRoute,
    { outcome, query, audience }: { outcome: Outcome; query: Query; audience: Audience },
  ): FileChoice {
    const [file, preloads] = [outcome.file!, outcome.preloads];
    const { names, status, role } = route;
    const name = names.at(-1)!;
    const rules = headerRulesFor(query, role === "asked" ? names : undefined);
    if (role === "download") rules.push(...this.#asAttachment);
    let key = `${audience.id}/${status}/${role}/${name}`;
    for (const rule of rules) key += `/${rule.id}`;
    if (preloads) key += preloads.join(" ");
    return {
      file,
      name,
      type: role === "download" ? downloadTypeOf(name) : mediaTypeOf(name),
      status,
      role,
      audience,
      rules,
      preloads,
      site: this.#options,
      sidecar: (coding) =>
        file.edition
          ? undefined
          : this.#router.fileAt(query.root, names.with(-1, name + SIDECAR_SUFFIX[coding]))?.file,
      key,
    };
  }
}

/**
 * The folder of a target that is spelled as browsers do. Each spelling would need an edition of its
 * own, and a visitor could make up any number.
 */
function usualFolderOf(target: string): string | undefined {
  const folder = target.replace(/\?.*/s, "").replace(/[^/]*$/, "");
  return /\/\.?\/|%(?!20|[89A-F][\dA-F])/.test(folder) ? undefined : folder;
}

/** Whether a rule has browsers take a file for something else than its name says. */
function recastsFile({ headers }: HeaderRule): boolean {
  return headers.some(([name, value]) =>
    /^content-(encoding|disposition)$/.test(name) ||
    (name === "content-type" &&
      !/^text\/(html|css|javascript)(; *charset=utf-8)?$/i.test(value ?? ""))
  );
}

/** A rule for `/about.html` also holds when that file is asked for as `/about`. */
function headerRulesFor(
  { rules, target }: Query,
  fileNames: readonly string[] = target.names,
): HeaderRule[] {
  const asked = rules.headers.match(target.names);
  const own = fileNames === target.names ? [] : rules.headers.matchImplied(fileNames);
  if (own.length === 0) return asked.map((match) => match.rule);
  const inOrder = [...asked, ...own].sort((left, right) => left.order - right.order);
  return [...new Set(inOrder.map((match) => match.rule))];
}
