/** The replies that are made and not read from a file: errors, redirects and listings. @module */

import { isUtf8 } from "node:buffer";
import { createHash } from "node:crypto";
import { type Bytes, utf8 } from "../../base/bytes.ts";
import { quietly } from "../../base/errors.ts";
import type { Reply, RequestHead } from "../../http/http.ts";
import { assemble } from "../../base/long_body.ts";
import { readSmallFile } from "../../base/text_file.ts";
import { preferredCodings } from "../../http/codings.ts";
import { compressQuickly } from "../../http/compression.ts";
import type { Resolver } from "../../files/resolver.ts";
import { namesOf } from "../../http/target.ts";
import { HTML } from "../../http/media_types.ts";
import { represent } from "../../filters/representation.ts";
import {
  type Audience,
  entityTag,
  type HeaderContext,
  withSharedHeaders,
} from "../../filters/shared_headers.ts";
import { headerListOf, type HeaderRule } from "../../http/rules/header_rules.ts";
import { emptySitePage, errorPage } from "../../http/pages.ts";

export interface PageOptions {
  readonly indexFile: string;
  readonly error503: string | undefined;
  /** The Content-Security-Policy of pages. */
  readonly policy: string | undefined;
}

interface Context {
  readonly request: RequestHead;
  readonly audience: Audience;
  readonly rules: readonly HeaderRule[];
}

const ALLOW = ["allow", "GET, HEAD, OPTIONS"] as const;

/** An error page fits in a few of Tor's cells, so compressing it would only give floods a lever. */
const MIN_COMPRESSED_BYTES = 2048;

export class BuiltInReplies {
  readonly #options: PageOptions;
  readonly #resolver: Resolver;
  /** The owner's 503 page is needed just when the site cannot be read, so its last copy is kept. */
  #unavailable: { version: string; bytes: Bytes } | undefined;

  constructor(options: PageOptions, resolver: Resolver) {
    this.#options = options;
    this.#resolver = resolver;
    this.#ownUnavailablePage();
  }

  async error(status: number, context: Context): Promise<Reply> {
    const own = status === 503 ? this.#ownUnavailablePage() : undefined;
    const reply = await this.#page(own ?? utf8(errorPage(status)), { status, ...context });
    const extra = status === 405 ? [ALLOW] : status === 503 ? [["retry-after", "5"] as const] : [];
    return { ...reply, headers: [...reply.headers, ...extra] };
  }

  emptySite(context: Context): Promise<Reply> {
    if (this.#ownUnavailablePage()) return this.error(503, context);
    return this.#page(utf8(emptySitePage(this.#options.indexFile)), { status: 200, ...context });
  }

  generated(html: string, context: Context): Promise<Reply> {
    return this.#page(utf8(html), { status: 200, ...context });
  }

  options(context: Context): Reply {
    return {
      status: 204,
      headers: headerListOf(
        withSharedHeaders([ALLOW], { ...this.#headerContext(context), isPage: false }),
      ),
      body: null,
    };
  }

  redirect({ status, location }: { status: number; location: string }, context: Context): Reply {
    const headers = headerListOf(
      withSharedHeaders([], { ...this.#headerContext(context), isPage: false }),
    )
      .filter(([name]) => name !== "location");
    return {
      status,
      headers: [["location", location], ["content-length", "0"], ...headers],
      body: null,
    };
  }

  async #page(html: Bytes, context: Context & { status: number }): Promise<Reply> {
    const { request, audience, status } = context;
    const isNegotiated = html.length >= MIN_COMPRESSED_BYTES && !request.headers.get("range");
    const coding = preferredCodings(isNegotiated ? request.headers.get("accept-encoding") : "").at(
      -1,
    );
    const bytes = coding ? await compressQuickly(html, coding) : html;
    const digest = status === 200 ? createHash("sha256").update(bytes).digest("hex") : undefined;
    return represent(request, {
      status,
      type: HTML,
      isUtf8: isUtf8(html),
      coding,
      vary: "Accept-Encoding",
      size: bytes.length,
      tags: digest ? [`"${entityTag(audience, digest)}"`] : [],
      modified: undefined,
      headerContext: this.#headerContext(context),
      body: (parts) => assemble(bytes, parts),
    });
  }

  #headerContext({ audience, rules }: Context): HeaderContext {
    const { policy } = this.#options;
    return { audience, rules, policy, isPage: true, isImmutable: false, isSubstitute: true };
  }

  #ownUnavailablePage(): Bytes | undefined {
    const root = this.#resolver.root();
    const { error503 } = this.#options;
    const found = root && error503 ? this.#resolver.find(root, namesOf(error503)) : undefined;
    if (found?.kind === "file" && found.version !== this.#unavailable?.version) {
      quietly(() => {
        this.#unavailable = { version: found.version, bytes: readSmallFile(found.path) };
      });
    }
    return this.#unavailable?.bytes;
  }
}
