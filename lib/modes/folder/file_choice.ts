/** The file that the route chose for a request, and how it is to be presented. @module */

import type { SiteFile } from "../../files/resolver.ts";
import { HTML, isAsset, isPage, type MediaType } from "../../http/media_types.ts";
import type { Representation } from "../../filters/representation.ts";
import { type Audience, isHashedName } from "../../filters/shared_headers.ts";
import type { HeaderRule } from "../../http/rules/header_rules.ts";
import type { SidecarFinder } from "../../filters/compression/compressed_forms.ts";

/**
 * Why this file: it was asked for, it is the site's one file, a rule named it, or it stands in for
 * one that is missing.
 */
export type Role = "asked" | "download" | "rewritten" | "fallback" | "error";

export interface FileChoice {
  readonly file: SiteFile;
  /** The name that was looked up, which differs from the file's own when it is a link. */
  readonly name: string;
  readonly type: MediaType;
  readonly status: number;
  readonly role: Role;
  readonly audience: Audience;
  readonly rules: readonly HeaderRule[];
  readonly preloads: readonly string[] | undefined;
  readonly site: {
    readonly policy?: string;
    readonly immutableHashedAssets: boolean;
    readonly assetCacheSecs: number;
    readonly inlinesStyles: boolean;
  };
  readonly sidecar: SidecarFinder;
  /** Equal for two choices of one file exactly when their headers are. */
  readonly key: string;
}

/** Reproducible builds, as of Nix or for a zip, give every version a time of 1970 or 1980. */
const LAST_PLACEHOLDER_TIME = Date.UTC(1980, 1, 2);

export function describeChoice(
  { file, name, type, status, role, audience, rules, preloads, site }: FileChoice,
): Pick<Representation, "status" | "type" | "vary" | "modified" | "changed" | "headerContext"> {
  const vary = [
    type.compresses && "Accept-Encoding",
    role === "fallback" && "Accept",
    site.inlinesStyles && type === HTML && audience.onion !== undefined && "Sec-Fetch-Dest",
  ];
  const [written, changed] = [Number(file.info.mtime), Number(file.info.ctime)];
  // A time in the future would make a later change look older than the client's copy.
  const modified = Math.min(written < LAST_PLACEHOLDER_TIME ? changed : written, Date.now());
  return {
    status,
    type,
    vary: vary.filter(Boolean).join(", ") || undefined,
    modified: audience.hidesTimes ? undefined : Math.floor(modified / 1000) * 1000,
    changed: Math.floor(changed / 1000) * 1000,
    headerContext: {
      audience,
      rules,
      policy: site.policy,
      isPage: isPage(type),
      isImmutable: site.immutableHashedAssets && role === "asked" && !isPage(type) &&
        isHashedName(name),
      reuseSecs: audience.hidesTimes && status === 200 && isAsset(type) ? site.assetCacheSecs : 0,
      preloads,
      // A rewrite to a page is how `_redirects` spells a single-page fallback.
      isSubstitute: role === "fallback" || role === "error" ||
        (role === "rewritten" && isPage(type)),
    },
  };
}
