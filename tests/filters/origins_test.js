import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import zlib from "node:zlib";
import { deepEqual, equal, failed, includes, match, notEqual, ok } from "../support/check.js";
import { onionhost } from "../support/program.js";
import { ONION, openSite } from "../support/site.js";
import { treeOf, until } from "../support/system.js";

const mirror = (files, origins = ["https://blog.example"]) =>
  openSite(files, { "site.origins": origins });

/** What stands between « and » must become the onion, and nothing else may change. */
const asStored = (marked) => marked.replace(/[«»]/g, "");
const asSent = (marked) =>
  marked.replace(
    /«(.*?)»/g,
    (_, url) => url.includes("\\/") ? `http:\\/\\/${ONION}` : `http://${ONION}`,
  );

async function holds(marked, origins) {
  const entries = Object.entries(marked);
  using site = mirror(
    Object.fromEntries(entries.map(([name, text]) => [name, asStored(text)])),
    origins,
  );
  for (const [name, text] of entries) {
    equal((await site.onion(`/${name}`)).text, asSent(text));
    equal((await site.local(`/${name}`)).text, asStored(text));
  }
}

Deno.test("the settings in a page's script go to the onion, unless a policy has its hash", () =>
  holds({
    "a.html":
      `<script>window._wpemojiSettings = {"source":{"concatemoji":"«https:\\/\\/blog.example»\\/e.js?v=6"}};
      var base = '«https://blog.example»'; // See https://blog.example/help
      alert("Find us at https://blog.example/");</script>`,
    "b.html": `<meta http-equiv="Content-Security-Policy" content="script-src 'sha256-${
      "A".repeat(43)
    }='">
      <script>fetch("https://blog.example/a")</script>`,
  }));

Deno.test("links at the site's origins go to the onion, in every kind of file", () =>
  holds({
    "a.html": `<a href="«https://blog.example»/a?b#c"><A HREF=«HTTP://Blog.Example»>
      <img src='«//blog.example»/a.png' srcset="«https://blog.example»/1.png 1x,«//blog.example:443»/2.png 2x">
      <meta http-equiv="Refresh" content="0; URL=«https://blog.example»/new/">
      <meta property="og:image" content="«https://blog.example»/a.png">
      <p style="background: url(«https://blog.example»/a.png)"><form action="«https://blog.example»/go">
      <style>@import "«https://blog.example»/a.css";</style>
      <script type="application/ld+json">{"url": "«https:\\/\\/blog.example»\\/"}</script>`,
    "a.css": `a { background: url( '«https://blog.example»/a.png' ) }`,
    "feed.xml": `<rss><channel><link>«https://blog.example»/</link><item><description>
      &lt;img src=&#34;«https://blog.example»/a.png&#34;&gt;</description>
      <enclosure url="«https://blog.example»/a.mp3"/></item></channel></rss>`,
    "sitemap.xml": "<urlset><url><loc>«https://blog.example»/a/</loc></url></urlset>",
    "site.webmanifest": '{"start_url": "«https://blog.example»/"}',
    "robots.txt": "Sitemap: «https://blog.example»/sitemap.xml\n",
    "index.json":
      '[{"permalink": "«https://blog.example»/a/", "text": "See https://blog.example/ now"}]',
  }));

Deno.test("prose, mail addresses, other names and signed text stay as they are", () =>
  holds({
    "a.html": `<p title="https://blog.example/">I am at https://blog.example/ too.</p>
      <a href="«https://blog.example»/">https://blog.example/</a> <a href="mailto:me@blog.example">
      <a href="https://blog.example.org/"> <a href="https://blog.examples/"> <a href="//my.blog.example/">
      <a href="https://blog.example:8443/"> <a href="https://blog.example@other.example/">
      <a href="https://web.archive.org/web/2020/https://blog.example/">
      <code>&lt;a href="https://blog.example/"&gt;</code>`,
    "notes.txt": "https://blog.example/\n",
    "canary.html": '-----BEGIN PGP SIGNED MESSAGE-----\n<a href="https://blog.example/">\n' +
      "-----BEGIN PGP SIGNATURE-----\n",
    "signed.html": '<a href="https://blog.example/">',
    "signed.html.asc": "",
  }));

Deno.test("an origin with a path is the onion's top, and the rest of its host is not ours", async () => {
  const origins = ["https://pages.example/notes"];
  await holds({
    "a.html": `<a href="«https://pages.example/notes»/a/"><a href="«https://pages.example/notes»">
      <a href="https://pages.example/notes2/"><a href="https://pages.example/">`,
  }, origins);
  using site = mirror({ "a.css": "a {}" }, origins);
  equal((await site.onion("/notes/a.css")).text, "a {}");
  equal((await site.local("/notes/a.css")).status, 404);
});

Deno.test("a page's encoding is kept", async () => {
  const page = '<meta charset="windows-1252">caf\xe9 <a href="«https://blog.example»/\xe9">';
  const encodings = {
    "latin.html": (text) => Buffer.from(text, "latin1"),
    "little.html": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    "big.html": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  };
  for (const [name, encode] of Object.entries(encodings)) {
    using site = mirror({ [name]: encode(asStored(page)) });
    const { bytes, headers } = await site.onion(`/${name}`);
    deepEqual([bytes, headers["content-type"]], [encode(asSent(page)), "text/html"]);
  }
});

Deno.test("an integrity attribute follows its file, and a wrong one stays wrong", async () => {
  const style = "a { background: url(https://blog.example/a.png) }";
  const digestOf = (bytes) => `sha384-${hash("sha384", bytes, "base64")}`;
  const link = (digest) => `<link rel=stylesheet href="../a.css" integrity="${digest}">`;
  using site = mirror({
    "a.css": style,
    "b/index.html": link(digestOf(style)) + link(digestOf("")),
  });
  const { bytes } = await site.onion("/a.css");
  equal((await site.onion("/b/")).text, link(digestOf(bytes)) + link(digestOf("")));
  site.folder.write("a.css", "");
  await until(async () => (await site.onion("/b/")).text.startsWith(link(digestOf(style))));
});

Deno.test("headers move too, and a redirect to the site's own domain does not loop", async () => {
  using site = mirror({
    "a.html": "a",
    "_redirects": "/old https://blog.example/a.html\n/a.html https://blog.example/a.html 301!",
    "_headers": "/a.html\n  Link: <https://blog.example/a.css>; rel=preload\n" +
      "  Content-Security-Policy: img-src https://blog.example; style-src *.example",
  });
  equal((await site.onion("/old")).headers.location, `http://${ONION}/a.html`);
  equal((await site.local("/old")).headers.location, "https://blog.example/a.html");
  includes((await site.onion("/a.html")).headers, {
    "link": `<http://${ONION}/a.css>; rel=preload`,
    "content-security-policy": `img-src http://${ONION}; style-src *.example http://${ONION}`,
  });
});

Deno.test("a rewritten file is made once, with its own ETag, ranges and compressed forms", async () => {
  for (const count of [100, 150_000]) {
    const marked = '<a href="«https://blog.example»/">'.repeat(count);
    const [stored, sent] = [asStored(marked), asSent(marked)];
    using site = mirror({ "a.html": stored, "a.html.gz": zlib.gzipSync(stored) });
    const { text, headers } = await site.onion("/a.html");
    ok(text === sent);
    notEqual(headers.etag, (await site.local("/a.html")).headers.etag);
    equal((await site.onion("/a.html", { "if-none-match": headers.etag })).status, 304);
    equal((await site.onion("/a.html", { range: "bytes=-200" })).text, sent.slice(-200));
    const packed = await site.onion("/a.html", { "accept-encoding": "gzip" });
    ok(
      `${packed.headers["content-encoding"] ? zlib.gunzipSync(packed.bytes) : packed.text}` ===
        sent,
    );
    await until(async () => {
      const { reads } = site.site.stats();
      await site.onion("/a.html");
      return site.site.stats().reads === reads;
    });
  }
});

Deno.test("files that grow past the cache when they are rewritten are each rewritten once", async () => {
  const marked = "<url><loc>«https://blog.example»/a</loc></url>\n".repeat(220_000);
  using site = mirror({ "a.xml": asStored(marked), "b.xml": asStored(marked) });
  const sent = asSent(marked);
  ok(sent.length > 2 ** 24);
  for (const name of ["a", "b"]) ok((await site.onion(`/${name}.xml`)).text === sent);
  const copies = treeOf(site.scratch);
  equal(copies.length, 2);
  for (const name of ["a", "b"]) {
    equal((await site.onion(`/${name}.xml`, { range: "bytes=-99" })).text, sent.slice(-99));
  }
  deepEqual(treeOf(site.scratch), copies);
  // Whatever removes a copy costs one more rewriting, and no error.
  Deno.removeSync(`${site.scratch}/${copies[0]}`);
  for (const name of ["a", "b"]) ok((await site.onion(`/${name}.xml`)).text === sent);
});

Deno.test("a picture that is stored compressed is rewritten too", async () => {
  const marked = '<svg><image href="«https://blog.example»/a.png"/></svg>';
  using site = mirror({ "a.svgz": zlib.gzipSync(asStored(marked)) });
  equal(`${zlib.gunzipSync((await site.onion("/a.svgz")).bytes)}`, asSent(marked));
});

Deno.test("a file over 16 MiB is left alone, and is a problem", async () => {
  using site = mirror({ "a.html": '<a href="https://blog.example/">'.padEnd(2 ** 24 + 1) });
  match((await site.onion("/a.html", { range: "bytes=0-40" })).text, /blog\.example/);
  match(site.site.problems()[0].text, /^"a\.html" is over 16 MiB/);
});

Deno.test("what is no origin is refused", async () => {
  for (const origin of ["ftp://blog.example", "https://blog.example/?a", "my blog"]) {
    const args = ["--serve", "site", "--no-tor", "--origin", origin];
    failed(await onionhost(args), 2, /--origin|site\.origins/);
  }
});
