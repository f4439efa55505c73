/** Names files to a browser before it would find them, or for the pages to come. @module */

import { type Tag, tagsIn, valueOf } from "../../formats/html/markup.ts";
import type { Edit } from "../../formats/text_edits.ts";
import type { LoadedAs } from "../../http/content_policy.ts";
import type { SheetFile } from "./fonts.ts";
import { type Page, pathAndQuery, scriptKindOf } from "./page.ts";
import { importsOf, isForScreens, type Sheet } from "./sheets.ts";

const MAX_HEADER_CHARACTERS = 1024;
const LONG_SCRIPT_BYTES = 48 * 1024;
/** With one of these, a script is fetched in another way, or not at all. */
const CHANGES_THE_FETCH = /^(crossorigin|integrity|referrerpolicy|nonce|charset|language|for)$/;
const LAST_CHILD = /([^{},]{0,200}):(?:(?:nth-)?last|only)-child/gi;

/** Returns values for a `Link` header. `sheets` are those that stay links, or were in the page. */
export async function earlyHints(
  page: Page,
  { sheets, held, fonts }: {
    sheets: ReadonlyMap<Tag, Sheet>;
    held: ReadonlyMap<string, LoadedAs>;
    fonts: readonly SheetFile[];
  },
): Promise<string[]> {
  const linked = [...sheets].filter(([tag]) => tag.name === "link").map(([, { url }]) => url.href);
  const imports = [...sheets].filter(([tag]) => isForScreens(valueOf(tag, "media")))
    .flatMap(([, sheet]) => [...importsOf(sheet)]).filter(({ url }) => !linked.includes(url.href));
  const missingFonts = fonts.filter(({ url }) => page.isOwn(url) && !held.has(pathAndQuery(url)));
  const links = new Set([
    ...imports.map(({ url }) => `<${pathAndQuery(url)}>; rel=preload; as=style`),
    ...page.rights("script").mayLink ? await scriptsBeforeImages(page, held) : [],
    ...missingFonts.map(({ url }) => `<${pathAndQuery(url)}>; rel=preload; as=font; crossorigin`),
  ]);
  let characters = 0;
  return [...links].filter((link) => (characters += link.length) <= MAX_HEADER_CHARACTERS);
}

/**
 * Firefox asks for no image until the scripts that block the page have come, which costs a round
 * trip. It does not wait for those that were preloaded.
 */
async function scriptsBeforeImages(
  page: Page,
  held: ReadonlyMap<string, LoadedAs>,
): Promise<string[]> {
  const links: string[] = [];
  for (const tag of page.tags) {
    if (tag.name === "img") return links;
    const isPlain = scriptKindOf(tag) === "blocking" &&
      !tag.attributes.keys().some((name) => CHANGES_THE_FETCH.test(name));
    const url = isPlain ? page.urlIn(tag, "src") : null;
    const code = url && !held.has(pathAndQuery(url)) && await page.load(url, "script");
    if (!code) continue;
    // A browser has six connections, and the longest download should not be the last to get one.
    const priority = code.bytes.length > LONG_SCRIPT_BYTES ? "; fetchpriority=high" : "";
    links.push(`<${pathAndQuery(url)}>; rel=preload; as=script${priority}`);
  }
  return [];
}

/** Returns the edit that has a browser fetch the files that a page holds, for its next page. */
export function cacheWarming(
  page: Page,
  { held, sheets }: { held: ReadonlyMap<string, LoadedAs>; sheets: readonly Sheet[] },
): Edit[] {
  const text = [...held].map(([path, destination]) =>
    `<link rel="preload" href="${path.replaceAll("&", "&amp;")}" as="${destination}"${
      destination === "font" ? " crossorigin" : ""
    }>`
  ).join("");
  const ends = new Map<string, Tag>();
  const tags = tagsIn(page.html, { isWhole: false });
  let next = tags.next();
  for (; !next.done; next = tags.next()) ends.set(next.value.name, next.value);
  const isCutShort = next.value < page.html.length - 3 || ends.has("plaintext");
  const at = stylesLastChild(sheets, ends.get("body"))
    ? ends.get("/head")?.start ?? page.tags.find(({ name }) => name !== "meta")?.start
    : ends.get("/body")?.start ?? (isCutShort ? undefined : page.html.length);
  return text && at !== undefined ? [{ start: at, end: at, text }] : [];
}

/** Whether a rule may pick the body's last element, which a link after it would then be. */
function stylesLastChild(sheets: readonly Sheet[], body: Tag | undefined): boolean {
  const own = body ? `${valueOf(body, "class")} ${valueOf(body, "id")}`.split(/\s+/) : [];
  const mayBeTheBody = (compound: string): boolean =>
    /^(body|html|\*|:root|\[|$)/i.test(compound) ||
    (/^[.#]/.test(compound) && own.includes(compound.split(/[.#:[]/)[1]!));
  return sheets.some(({ text }) =>
    /-child/i.test(text) &&
    text.split(/[{},]/).some((selector) =>
      selector.matchAll(LAST_CHILD).some(([, before]) =>
        before!.replace(/.*\*\//s, "").trimStart().split(/\s*>\s*|\s+/).slice(0, -1)
          .every((compound) => /[+~]/.test(before!) || mayBeTheBody(compound))
      )
    )
  );
}
