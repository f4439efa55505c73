/** What saves a visitor on the onion a round trip: kept assets, preloads and inlined styles. */

import zlib from "node:zlib";
import { warmUp } from "../../lib/host/warm_up.ts";
import { deepEqual, doesNotMatch, equal, match, notEqual, ok } from "../support/check.js";
import { ONION, openSite } from "../support/site.js";
import { until } from "../support/system.js";

const NAVIGATION = { "sec-fetch-dest": "document" };
const INLINING = { "tor.inline_styles": true };
const LINK = "<link rel=stylesheet href=/css/main.css>";
const SHEETS = {
  "css/main.css": '@import "parts/base.css";\nh1 { background: url(../img/a.png) }',
  "css/parts/base.css": "@import url(/css/reset.css);\np { background: url('b c.png') }",
  "css/reset.css": "* { margin: 0 }",
};

const preloadsOf = ({ headers }) =>
  [...(headers.link ?? "").matchAll(/<([^>]*)>; rel=preload/g)].map(([, path]) => path);

Deno.test("the onion's browsers keep assets, and ask again for all else", async () => {
  const assets = ["a.css", "a.js", "a.mjs", "a.png", "a.svg", "a.woff2", "a.ico"];
  const others = ["a.html", "feed.xml", "a.json", "a.txt", "a.pdf", "a.zip", "a.mp4"];
  using site = openSite(Object.fromEntries([...assets, ...others].map((name) => [name, "x"])));
  for (const name of assets) {
    const { headers } = await site.onion(`/${name}`);
    equal(headers["cache-control"], "max-age=720", name);
    deepEqual([headers["last-modified"], headers.expires], [undefined, undefined]);
    const again = await site.onion(`/${name}`, { "if-none-match": headers.etag });
    deepEqual([again.status, again.headers["cache-control"]], [304, "max-age=720"]);
    equal((await site.local(`/${name}`)).headers["cache-control"], "no-cache", name);
  }
  for (const name of others) {
    equal((await site.onion(`/${name}`)).headers["cache-control"], "no-cache", name);
  }
  doesNotMatch((await site.onion("/missing.css")).headers["cache-control"], /max-age/);
});

Deno.test("tor.asset_cache_secs gives way to 0 and to a rule", async () => {
  const files = {
    "a.css": "x",
    "b.css": "x",
    "c.png": "x",
    _headers: "/b.css\n  Cache-Control: no-store\n/c.png\n  Content-Disposition: attachment\n",
  };
  using off = openSite(files, { "tor.asset_cache_secs": 0 });
  equal((await off.onion("/a.css")).headers["cache-control"], "no-cache");
  using site = openSite(files, { "tor.asset_cache_secs": 5 });
  for (
    const [path, wanted] of [["a.css", "max-age=125"], ["b.css", "no-store"], ["c.png", "no-cache"]]
  ) {
    equal((await site.onion(`/${path}`)).headers["cache-control"], wanted);
  }
});

Deno.test("a page names the sheets behind @import, on the onion alone", async () => {
  using site = openSite({ ...SHEETS, "index.html": LINK });
  const reply = await site.onion("/", NAVIGATION);
  deepEqual(preloadsOf(reply), ["/css/parts/base.css", "/css/reset.css"]);
  equal(reply.text, LINK);
  equal((await site.local("/", NAVIGATION)).headers.link, undefined);

  site.folder.write("css/parts/base.css", "p { color: red }");
  await until(async () => `${preloadsOf(await site.onion("/"))}` === "/css/parts/base.css");
});

for (
  const [what, page, more] of [
    ["a comment", `<!-- ${LINK} -->`],
    ["a template", `<template>${LINK}</template>`],
    ["noscript", `<noscript>${LINK}</noscript>`],
    ["a script's text", `<script>"${LINK}"</script>`],
    ["a sheet for print", "<link rel=stylesheet media=print href=/css/main.css>"],
    ["an alternate sheet", '<link rel="alternate stylesheet" href=/css/main.css>'],
    ["another host's sheet", "<link rel=stylesheet href=//cdn.example/css/main.css>"],
    ["another host's base", "<base href=//cdn.example/><link rel=stylesheet href=css/main.css>"],
    ["an import from another host", LINK, { "css/main.css": '@import "//cdn.example/a.css";' }],
    ["an import that is missing", LINK, { "css/main.css": '@import "gone.css";' }],
    ["an import after a rule", LINK, { "css/main.css": 'a { top: 0 } @import "reset.css";' }],
    ["an import in a comment", LINK, { "css/main.css": '/* @import "reset.css"; */' }],
    ["a policy that forbids it", LINK, {
      _headers: "/*\n  Content-Security-Policy: style-src 'none'",
    }],
    ["a rule that removes Link", LINK, { _headers: "/*\n  ! Link" }],
  ]
) {
  Deno.test(`nothing is preloaded for ${what}`, async () => {
    using site = openSite({ ...SHEETS, "index.html": page, ...more });
    deepEqual(preloadsOf(await site.onion("/", NAVIGATION)), []);
  });
}

Deno.test("a page names the scripts that would hold its images back", async () => {
  const scripts = "<script src=a.js></script><script async src=b.js></script>" +
    "<script type=module src=b.js></script><script nomodule src=b.js></script>" +
    "<script src=gone.js></script><script src=//cdn.example/b.js></script>";
  using site = openSite({
    "a.js": "1",
    "b.js": "2",
    "index.html": `${scripts}<img src=a.png><script src=b.js></script>`,
    "text.html": scripts,
    "strict.html": `${scripts}<img src=a.png>`,
    _headers: "/strict.html\n  Content-Security-Policy: script-src 'none'",
  });
  equal((await site.onion("/")).headers.link, "</a.js>; rel=preload; as=script");
  for (const page of ["/text.html", "/strict.html"]) {
    deepEqual(preloadsOf(await site.onion(page)), []);
  }
});

Deno.test("sheets that import each other are named once, after a rule's own Link", async () => {
  using site = openSite({
    "index.html": "<link rel=stylesheet href=a.css>",
    "a.css": '@import "b.css";',
    "b.css": '@import "a.css";',
    _headers: "/\n  Link: </feed.xml>; rel=alternate",
  }, INLINING);
  const { headers, text } = await site.onion("/", NAVIGATION);
  equal(headers.link, "</feed.xml>; rel=alternate, </b.css>; rel=preload; as=style");
  match(text, /^<link/);
});

Deno.test("tor.inline_styles flattens imports and rebases URLs, for a navigation alone", async () => {
  using site = openSite({ ...SHEETS, "index.html": `${LINK}<h1>é` }, INLINING);
  const inlined = await site.onion("/", NAVIGATION);
  equal(
    inlined.text,
    "<style>* { margin: 0 }</style>" +
      '<style>\np { background: url("/css/parts/b%20c.png") }</style>' +
      '<style>\nh1 { background: url("/img/a.png") }</style><h1>é',
  );
  equal(inlined.headers.link, undefined);
  const stored = await site.onion("/");
  equal(stored.text, `${LINK}<h1>é`);
  notEqual(stored.headers.etag, inlined.headers.etag);
  for (const { headers } of [stored, inlined]) match(headers.vary, /Sec-Fetch-Dest/i);
  equal((await site.onion("/", { "sec-fetch-dest": "empty" })).text, stored.text);
  equal((await site.local("/", NAVIGATION)).text, stored.text);

  site.folder.write("css/reset.css", "* { margin: 1px }");
  const asAgain = { ...NAVIGATION, "if-none-match": inlined.headers.etag };
  await until(async () => (await site.onion("/", asAgain)).text.includes("margin: 1px"));
});

Deno.test("an inlined sheet cannot end its element, and follows site.origins", async () => {
  using site = openSite({
    "index.html": "<link rel=stylesheet href=https://blog.example/a.css>",
    "a.css":
      'a::after { content: "</style><script>"; background: url(https://blog.example/b.png) }',
  }, { ...INLINING, "site.origins": ["https://blog.example"] });
  const { text } = await site.onion("/", NAVIGATION);
  equal(text.match(/<\/style/gi).length, 1);
  ok(text.endsWith("</style>") && text.includes(`${ONION}/b.png`), text);
});

for (
  const [what, page, more] of [
    ["an id", "<link id=theme rel=stylesheet href=/css/main.css>"],
    ["a title", "<link title=Dark rel=stylesheet href=/css/main.css>"],
    ["an onload", '<link onload="x()" rel=stylesheet href=/css/main.css>'],
    ["a script that names it", `${LINK}<script src=a.js></script>`, { "a.js": 'swap("main.css")' }],
    ["a script that looks for links", `${LINK}<script>document.querySelector("link")</script>`],
    ["a policy in a header", LINK, {
      _headers: "/*\n  Content-Security-Policy: default-src 'self'",
    }],
    [
      "a policy in the page",
      `<meta http-equiv=Content-Security-Policy content="style-src 'self'">${LINK}`,
    ],
    ["a large sheet", LINK, { "css/reset.css": "a { top: 0 }\n".repeat(6000) }],
    ["a signature beside the page", LINK, { "index.html.asc": "signed" }],
  ]
) {
  Deno.test(`a link stays as it is with ${what}`, async () => {
    using site = openSite({ ...SHEETS, "index.html": page, ...more }, INLINING);
    equal((await site.onion("/", NAVIGATION)).text, page);
  });
}

Deno.test("after the warm-up, the first visitor gets the best Brotli form", async () => {
  const page = Array.from({ length: 3000 }, (_, index) => `<p>${index ** 2} onions`).join("");
  using site = openSite({ "docs/a.html": page });
  await warmUp(site.site.handle, { ...site.asOnion, signal: new AbortController().signal });
  await until(() => site.site.stats().compressing === 0);
  const { headers, bytes } = await site.onion("/docs/a.html", { "accept-encoding": "gzip, br" });
  equal(headers["content-encoding"], "br");
  equal(`${zlib.brotliDecompressSync(bytes)}`, page);
  ok(bytes.length <= zlib.brotliCompressSync(page).length * 1.01);
});
