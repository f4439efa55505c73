/** The headers that depend on who asks and on the path, and not on the file's bytes. @module */

import { createHmac } from "node:crypto";
import {
  type HeaderList,
  headerValue,
  MAX_DATE_DELAY_SECS,
  SECURITY_HEADERS,
} from "../http/http.ts";
import type { Secret } from "../base/secret.ts";
import { type HeaderRule, joinValues } from "../http/rules/header_rules.ts";

/** One side that the site is shown to. The site knows no more of where a request came from. */
export interface Audience {
  /** Unique to these values: ready replies are kept under it. */
  readonly id: string;
  /** Keys the ETags, so that they match no other audience's. */
  readonly tagKey: Secret<string>;
  /** No `Last-Modified`, no dates in listings, and no condition on a date. */
  readonly hidesTimes: boolean;
  /** Pages stay out of the browser's cache. */
  readonly isPrivate: boolean;
  /** ETags come from the content alone, so that copies on other machines get the same. */
  readonly portableTags: boolean;
  /** The address at which these visitors see the site, where its pages may be rewritten for it. */
  readonly onion?: string;
}

export const CSP_PRESETS = {
  off: undefined,
  relaxed: "default-src * 'unsafe-inline' 'unsafe-eval' data: blob:",
  strict: "default-src 'self'; script-src 'self' 'unsafe-inline'; " +
    "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; font-src 'self' data:",
} as const;

/** All that decides a reply's shared headers. */
export interface HeaderContext {
  readonly audience: Audience;
  readonly rules: readonly HeaderRule[];
  readonly policy: string | undefined;
  readonly isPage: boolean;
  readonly isImmutable: boolean;
  /** How long a browser may use its copy without asking. */
  readonly reuseSecs?: number;
  /** Values for `Link`. */
  readonly preloads?: readonly string[];
  /** An error or a fallback: the rules for the path were written for another body. */
  readonly isSubstitute: boolean;
}

const ADDS_UP = /^(vary|set-cookie)$/;
const ABOUT_THE_FILE = /^(cache-control|expires|content-(type|encoding|disposition|language))$/;

/** Adds the shared headers to a reply's own. A later value replaces an earlier one. */
export function withSharedHeaders(
  own: HeaderList,
  headerContext: HeaderContext,
): Map<string, string> {
  const { audience, rules, policy, isPage, isSubstitute, preloads = [] } = headerContext;
  const headers = new Map([...own, ...SECURITY_HEADERS]);
  headers.set("cache-control", cacheControlFor(headerContext));
  if (isPage && policy) headers.set("content-security-policy", policy);
  for (const [name, value] of rules.flatMap((rule) => rule.headers)) {
    const isCautious = name === "cache-control" &&
      /no-store|no-cache|max-age=0\b/i.test(value ?? "");
    if (isSubstitute && ABOUT_THE_FILE.test(name) && !isCautious) continue;
    if (value === undefined) headers.delete(name);
    else {
      headers.set(
        name,
        ADDS_UP.test(name) && headers.has(name)
          ? joinValues(name, [headers.get(name)!, value])
          : value,
      );
    }
  }
  if (isPage && audience.isPrivate) headers.set("cache-control", "no-store");
  const isLinkRemoved = !headers.has("link") && setsHeader(rules, "link");
  if (preloads.length > 0 && !isLinkRemoved) {
    headers.set("link", [headers.get("link") ?? [], ...preloads].flat().join(", "));
  }
  return headers;
}

/** For an app's reply, whose own headers stand unless a rule replaces them. */
export function withRuleHeaders(
  own: HeaderList,
  { audience, rules, policy }: Pick<HeaderContext, "audience" | "rules" | "policy">,
): HeaderList {
  const isPage = /^text\/html|xhtml/i.test(headerValue(own, "content-type") ?? "");
  let headers = own;
  const set = (name: string, value: string | undefined): void => {
    const isAdded = value !== undefined && ADDS_UP.test(name);
    headers = [
      ...headers.filter(([other]) => isAdded || other !== name),
      ...(value?.split("\n") ?? []).map((line) => [name, line] as const),
    ];
  };
  // A browser holds a page to each of its policies.
  if (isPage && policy) headers = [...headers, ["content-security-policy", policy]];
  for (const rule of rules) {
    for (const [name, value] of rule.headers) if (name !== "content-encoding") set(name, value);
  }
  if (isPage && audience.isPrivate) set("cache-control", "no-store");
  return headers;
}

function cacheControlFor({ audience, rules, isImmutable, reuseSecs }: HeaderContext): string {
  if (isImmutable) return "max-age=31536000, immutable";
  // `max-age` would beat the first, and the second makes the file a download.
  if (!reuseSecs || setsHeader(rules, "expires") || setsHeader(rules, "content-disposition")) {
    return "no-cache";
  }
  // A browser counts a copy's age from `Date`. The true delay would give the clock away.
  return `${audience.isPrivate ? "private, " : ""}max-age=${reuseSecs + MAX_DATE_DELAY_SECS}`;
}

function setsHeader(rules: readonly HeaderRule[], wanted: string): boolean {
  return rules.some(({ headers }) => headers.some(([name]) => name === wanted));
}

/** The content policies that a page is sent with, those that only report among them. */
export function policiesOf(rules: readonly HeaderRule[], policy: string | undefined): string[] {
  const headers = new Map([
    ["content-security-policy", policy],
    ...rules.flatMap((rule) => rule.headers),
  ]);
  return [...headers].flatMap(([name, value]) =>
    name.startsWith("content-security-policy") ? value ?? [] : []
  );
}

/** What build tools put a hash in the name of. A key, a feed or a document gets edited in place. */
const BUILT_ASSET = /\.([cm]?js|css|map|wasm|woff2?|[ot]tf|eot|svg|png|jpe?g|gif|webp|avif|ico)$/;
const UUID = /[\da-f]{8}([_-][\da-f]{4}){3}[_-][\da-f]{12}/;
/** Lower-case hex, with a letter so that it is no date, and a digit so that it is no word. */
const HASH = /^(?=.*[a-f])(?=.*\d)[\da-f]{8,}$/;
/** The length of the hash that webpack names a file by, with no other word. */
const BARE_HASH_LENGTH = 20;

export function isHashedName(fileName: string): boolean {
  if (!BUILT_ASSET.test(fileName) || UUID.test(fileName)) return false;
  const parts = fileName.split(/[._-]/).slice(0, -1);
  const isCode = /\.([cm]?js|css|wasm)$/.test(fileName);
  return parts.some((part) =>
    HASH.test(part) && (parts.length > 1 || isCode || part.length === BARE_HASH_LENGTH)
  );
}

export function entityTag(audience: Audience, content: string): string {
  return createHmac("sha256", audience.tagKey.reveal()).update(content).digest("hex").slice(0, 20);
}
