/**
 * Finds what pages, styles and scripts load from other hosts. A plain link loads nothing.
 * @module
 */

import { excerpt, type Found, type Hit, matchScanner, type Scanner } from "./scanning.ts";

/** The attributes that make a browser send a request, by element. */
const LOADING_ATTRIBUTES = new Map(
  Object.entries({
    a: "ping",
    area: "ping",
    audio: "src",
    base: "href",
    body: "background",
    button: "formaction",
    embed: "src",
    feimage: "href xlink:href",
    form: "action",
    frame: "src",
    iframe: "src",
    image: "src href xlink:href",
    img: "src srcset data-src data-srcset",
    input: "src formaction",
    object: "data",
    script: "src href xlink:href",
    source: "src srcset",
    table: "background",
    td: "background",
    track: "src",
    use: "href xlink:href",
    video: "src poster",
  }).map(([element, names]) => [element, names.split(" ")]),
);

const LOADING_LINKS =
  /stylesheet|icon|preload|prefetch|preconnect|prerender|manifest|startup-image/i;
const ELSEWHERE = String.raw`(?:(?:https?|wss?|ftp):)?//`;

const TAG_START = /<(?:!--|([a-z][^\s/>]*))/gi;
const ATTRIBUTE =
  /[\s/]*(?:(>)|([^\s/>][^\s/>=]*)(?:\s*=\s*(?:"([^"]*)"?|'([^']*)'?|([^\s>]*)))?)/y;

function loaded(what: string, written: string): Found[] {
  // As a browser reads it: entities decoded, blanks dropped, and backslashes as slashes.
  const text = written
    .replace(
      /&#(x?)([\da-f]+);?/gi,
      (_, hex, digits) => String.fromCharCode(parseInt(digits, hex ? 16 : 10)),
    )
    .replace(
      /&(colon|sol|amp);/g,
      (_, name) => name === "colon" ? ":" : name === "sol" ? "/" : "&",
    );
  if (/^data:/i.test(text)) return [];
  const url = URL.parse(text, "http://site.invalid/");
  if (!url || !/^(https?|wss?|ftp):$/.test(url.protocol) || url.hostname === "site.invalid") {
    return [];
  }
  const message = `${what} ${
    excerpt(text.trim())
  }, which tells that host of each visit. Serve a copy from the site`;
  return [{ severity: "serious", kind: "external-resource", message, host: url.hostname }];
}

export const scanStyle: Scanner = matchScanner(
  new RegExp(
    String
      .raw`/\*[^]{0,4000}?\*/|@namespace[^;]{0,200};|(?:url\(\s*(?:["']|&quot;)?|(?:@import|image-set\()\s*["'])\s*(${ELSEWHERE}[^\s"')]{1,2000})`,
    "gi",
  ),
  { reach: 4096, judge: ([, url]) => url ? loaded("a style loads", url) : [] },
);

/** What stands before a quoted URL that a script loads. */
const LOADING_CODE = [
  String.raw`\b(?:from|import)\s*`,
  String.raw`\b(?:import|fetch|importScripts|sendBeacon|WebSocket|EventSource|Worker)\(\s*`,
  String.raw`(?:\$|jQuery|axios)\.(?:get|post|ajax|getJSON|getScript)\(\s*`,
  String.raw`\.src\s*=\s*`,
  String.raw`\.setAttribute\(\s*["']src["']\s*,\s*`,
  String.raw`\.href\s*=\s*(?=.[^\s"']{0,200}(?:\.css["'?#\x60]|/css2?\?))`,
  String.raw`\.open\(\s*["'](?:GET|POST)["']\s*,\s*`,
  String.raw`\bdocument\.write(?:ln)?\([^\n)]{0,200}?\bsrc=\\?`,
].join("|");
/** As in `"//" + name + ".disqus.com/embed.js"`. */
const BUILT_HOST = String.raw`(?:["']\s*\+\s*[\w.]+\s*\+\s*["']\.)`;

export const scanScript: Scanner = matchScanner(
  new RegExp(
    String.raw`(?:${LOADING_CODE})["'\x60](${ELSEWHERE})${BUILT_HOST}?(\w[^\s"'\x60\\]{1,2000})`,
    "g",
  ),
  {
    reach: 4096,
    judge: ({ 1: scheme, 2: rest, index, input }) => {
      const before = index > 200 ? input.slice(index - 200, index) : `\n${input.slice(0, index)}`;
      const isInComment = /\n\s*(\/\/[^\n]*|\/?\*(?!\/)((?!\*\/)[^\n])*)$/.test(before);
      return isInComment ? [] : loaded("a script loads", scheme! + rest!);
    },
  },
);

/** The style sheet of a feed or a sitemap. */
export const scanXml: Scanner = matchScanner(
  /<\?xml-stylesheet\s[^>]{0,200}?href=["']([^"']{1,2000})/g,
  {
    reach: 4096,
    judge: ([, url]) => loaded("a style sheet comes from", url!),
  },
);

export const scanManifest: Scanner = matchScanner(/"src"\s*:\s*"([^"]{1,2000})"/g, {
  reach: 4096,
  judge: ([, url]) => loaded("the manifest loads", url!.replaceAll("\\/", "/")),
});

/** Reads HTML or SVG as far as tags go, so that markup shown as text or commented out is passed. */
export const scanMarkup: Scanner = (text, { isLast, report }) => {
  const within = (start: number) => ({
    isLast: true,
    report: (hit: Hit) => report({ ...hit, at: start + hit.at }),
  });
  const starts = new RegExp(TAG_START);
  let done = 0;
  for (let start; (start = starts.exec(text)); starts.lastIndex = done) {
    const element = start[1]?.toLowerCase();
    const tag = element ? readTag(text, starts.lastIndex) : undefined;
    const isRaw = tag && /^(script|style|textarea|title)$/.test(element!) &&
      text[tag.end - 2] !== "/";
    const end = !element
      ? text.indexOf("-->", start.index + 2)
      : isRaw
      ? findClose(text, { element, from: tag.end })
      : tag?.end ?? -1;
    if (end < 0 && !isLast) return start.index;
    done = end < 0 ? text.length : end;
    if (!tag) continue;

    for (const [name, { value, at }] of tag.attributes) {
      if (name === "style") scanStyle(value, within(at));
      if (name.startsWith("on")) scanScript(value.replaceAll("&quot;", '"'), within(at));
      if (name === "srcdoc") {
        scanMarkup(
          value.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&quot;", '"'),
          within(at),
        );
      }
      for (const url of urlsIn(element!, { name, attributes: tag.attributes })) {
        const what = /action/.test(name) ? "a form is sent to" : `<${element}> loads`;
        for (const hit of loaded(what, url)) report({ ...hit, at });
      }
    }
    const content = isRaw ? text.slice(tag.end, done) : "";
    if (element === "style") scanStyle(content, within(tag.end));
    if (element === "script" && tag.attributes.get("type")?.value === "importmap") {
      scanImportMap(content, within(tag.end));
    } else if (element === "script") scanScript(content, within(tag.end));
  }
  // The last few characters may be the start of a tag or a comment.
  return isLast ? text.length : Math.max(done, text.length - 3);
};

const scanImportMap: Scanner = matchScanner(new RegExp(String.raw`:\s*"(${ELSEWHERE}[^"]+)`, "g"), {
  reach: 0,
  judge: ([, url]) => loaded("an import map loads", url!),
});

type Attributes = Map<string, { value: string; at: number }>;

/** Undefined when the text ends within the tag. */
function readTag(text: string, from: number): { attributes: Attributes; end: number } | undefined {
  const attributes: Attributes = new Map();
  ATTRIBUTE.lastIndex = from;
  for (let match; (match = ATTRIBUTE.exec(text));) {
    if (match[1]) return { attributes, end: ATTRIBUTE.lastIndex };
    const value = match[3] ?? match[4] ?? match[5] ?? "";
    const name = match[2]!.toLowerCase();
    if (!attributes.has(name)) {
      attributes.set(name, { value, at: ATTRIBUTE.lastIndex - value.length - 1 });
    }
  }
  return undefined;
}

function findClose(text: string, { element, from }: { element: string; from: number }): number {
  const close = new RegExp(`</${element}`, "gi");
  close.lastIndex = from;
  return close.exec(text)?.index ?? -1;
}

function urlsIn(
  element: string,
  { name, attributes }: { name: string; attributes: Attributes },
): string[] {
  const { value } = attributes.get(name)!;
  if (element === "meta") {
    const isRefresh = name === "content" &&
      /refresh/i.test(attributes.get("http-equiv")?.value ?? "");
    return isRefresh ? [value.replace(/^[^;,]*[;,]?\s*(url\s*=\s*)?['"]?/i, "")] : [];
  }
  const loads = element === "link"
    ? /^(href|imagesrcset)$/.test(name) && LOADING_LINKS.test(attributes.get("rel")?.value ?? "")
    : LOADING_ATTRIBUTES.get(element)?.includes(name);
  if (!loads) return [];
  return /srcset|ping/.test(name) && !value.startsWith("data:") ? value.split(/[\s,]+/) : [value];
}
