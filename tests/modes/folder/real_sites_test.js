/** What real sites and their rule files bring. */

import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { deepEqual, doesNotMatch, equal, includes, match } from "../../support/check.js";
import { serve } from "../../support/program.js";
import { run } from "../../support/system.js";

const [NFC, NFD] = ["NFC", "NFD"].map((form) => "café".normalize(form));

async function statuses(server, targets) {
  const found = [];
  for (const target of targets) found.push((await server.request(target)).status);
  return found;
}

Deno.test("a dot or another Unicode form finds the file, and gets round nothing", async () => {
  await using server = await serve({
    "apt/Packages": "list",
    ".env": "",
    "secret.txt": "",
    [`${NFD}/${NFD}.txt`]: "mac",
    [`both/${NFC}`]: "one",
    [`both/${NFD}`]: "two",
    [`${NFD}.pdf`]: "",
    [`${NFC}.doc`]: "",
    _redirects: `/secret.txt /none 404!\n/${NFC}.pdf /none 404!\n/${NFD}.doc /none 404!`,
    _headers: `/${NFC}/*\n  X-A: 1`,
  });
  for (const target of ["/apt/./Packages", "/./apt/%2e/Packages"]) {
    equal((await server.request(target)).text, "list");
  }
  const hidden = ["/./secret.txt", "/%2E/secret.txt", "/secret.txt/.", "/./_redirects"];
  deepEqual(await statuses(server, hidden), [404, 404, 404, 404]);
  deepEqual(await statuses(server, ["/./.env", "/apt/./../secret.txt", "/.%2f."]), [403, 403, 200]);
  for (const name of [NFC, NFD].map(encodeURI)) {
    const { text, headers } = await server.request(`/${name}/${name}.txt`);
    deepEqual([text, headers["x-a"]], ["mac", "1"]);
    deepEqual(await statuses(server, [`/${name}.pdf`, `/${name}.doc`]), [404, 404]);
  }
  equal((await server.request(encodeURI(`/both/${NFC}`))).text, "one");
  equal((await server.request(encodeURI(`/both/${NFD}`))).text, "two");
  const listing = (await server.request("/")).text;
  match(listing, /0 files/);
  doesNotMatch(listing, /secret|\.pdf|\.doc"/);
});

Deno.test("a folder has other indexes, and a page beside it comes before its listing", async () => {
  await using server = await serve({
    "old/index.htm": "old",
    "feed/index.xml": "feed",
    "new/index.html": "new",
    "new/index.xml": "",
    "blog.html": "",
    "blog/post.html": "",
  });
  for (const name of ["old", "feed", "new"]) equal((await server.request(`/${name}/`)).text, name);
  const { status, headers } = await server.request("/blog/");
  deepEqual([status, headers.location], [301, "/blog"]);
});

Deno.test("a file's type, coding and charset are those that it was made for", async () => {
  const jp = "\x1b$B$3$s\x1b(B";
  const cases = {
    "jp.html": [`<meta charset="ISO-2022-JP">${jp}`, "text/html"],
    "old.html": [
      '<META HTTP-EQUIV=Content-Type CONTENT="text/html; charset=hz-gb-2312">',
      "text/html",
    ],
    "large.html": [`<meta charset=iso-2022-jp>${" ".repeat(17e6)}`, "text/html"],
    "said.html": ["<!-- <meta charset=latin1> --><meta charset=UTF-8>", "text/html; charset=utf-8"],
    "jp.xml": [`<?xml version="1.0" encoding="ISO-2022-JP"?>`, "application/xml"],
    "jp.css": ['@charset "iso-2022-jp";', "text/css"],
    "about.txt": ["<meta charset=latin1>", "text/plain; charset=utf-8"],
    "style.css?ver=6.1": ["a{}", "text/css; charset=utf-8"],
    "apple-app-site-association": ["{}", "application/json; charset=utf-8"],
    "a.svgz": [zlib.gzipSync("<svg/>"), "image/svg+xml", "gzip"],
    "a.js.gz": [zlib.gzipSync("1"), "text/javascript", "gzip"],
    "a.wasm.br": [zlib.brotliCompressSync("\0asm"), "application/wasm", "br"],
    "a.tar.gz": [zlib.gzipSync(""), "application/gzip"],
    "Packages.gz": [zlib.gzipSync(""), "application/gzip"],
    "game.data.br": [zlib.brotliCompressSync("x"), "application/octet-stream", "br"],
  };
  const manual = Deno.readTextFileSync(new URL("../../../docs/serving.md", import.meta.url));
  await using server = await serve({
    ...Object.fromEntries(Object.entries(cases).map(([name, [content]]) => [name, content])),
    _headers: /^\/\*\.data\.br\n[^`]*/m.exec(manual)[0],
  });
  for (const [name, [content, type, coding]] of Object.entries(cases)) {
    const { headers, bytes } = await server.request(`/${encodeURIComponent(name)}`);
    deepEqual([headers["content-type"], headers["content-encoding"]], [type, coding], name);
    equal(Buffer.compare(bytes, Buffer.from(content)), 0);
  }
});

Deno.test("only what a build tool hashed is immutable", async () => {
  const kept = ["app.a1b2c3d4.js", "hero_9f86d081ab.webp", "9f86d081884c7d659a2f.png"];
  const asked = [
    ...["1A2B3C4D5E6F7A8B.asc", "1a2b3c4d5e6f7a8b.asc", "KEY-1A2B3C4D.png", "a1b2c3d4.png"],
    ...["xml", "jpg"].map((type) => `123e4567-e89b-12d3-a456-426614174000.${type}`),
    "data.a1b2c3d4.json",
  ];
  await using server = await serve(
    Object.fromEntries([...kept, ...asked].map((name) => [name, "x"])),
  );
  for (const name of [...kept, ...asked]) {
    const { headers } = await server.request(`/${name}`);
    equal(headers["cache-control"].includes("immutable"), kept.includes(name), name);
  }
});

Deno.test("a capture keeps its spelling, and any error status is answered", async () => {
  await using server = await serve({
    "login.html": "log in",
    "admin/a.txt": "",
    _redirects: `/u/* https://social.example/:splat
      /b/* /img/:splat_large.png
      /pre-*.é /:splat
      /q/:word /search?for=:word
      /h/:name https://:name.example/
      /admin/* /login.html 401!
      /broken /none 500
      /down/* /login.html 503`,
  });
  for (
    const [target, location] of [
      ["/u/@ann/a+b;c=d", "https://social.example/@ann/a+b;c=d"],
      ["/u/%40ann/%7e%c3%a9", "https://social.example/%40ann/%7e%c3%a9"],
      ["/b/cat", "/img/cat_large.png"],
      ["/%70re-@%41.e%CC%81", "/@%41"],
      ["/q/a&admin=1", "/search?for=a%26admin%3D1"],
      ["/h/evil.test@x", "https://evil.test%40x.example/"],
    ]
  ) equal((await server.request(target)).headers.location, location);
  includes(await server.request("/admin/a.txt"), { status: 401, text: "log in" });
  deepEqual(await statuses(server, ["/broken", "/down/x"]), [500, 503]);
  deepEqual((await server.status()).problems, []);
});

Deno.test("cookies stay apart, and what is replaced or not understood is told", async () => {
  const filler = Array.from(
    { length: 45_000 },
    (_, index) => `/some/older/path/${index} /newer/${index}`,
  );
  await using server = await serve({
    "app/a.txt": "",
    _redirects: ["/@:user /people/:user", "/v:n/* /docs/:n", "/Help:Index /help", ...filler].join(
      "\n",
    ),
    _headers: `/*
      Content-Security-Policy: default-src 'self'
      Set-Cookie: a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT
      Set-Cookie: b=2
    /app/*
      Content-Security-Policy: img-src *
      Set-Cookie: c=3
      X-Path: :splat`,
  }, {
    prepare: ({ at }) =>
      run(["sh", "-c", "touch \"$(printf 'caf\\351.txt')\""], { cwd: at("site") }),
  });
  for (const method of ["GET", "OPTIONS"]) {
    const reply = await fetch(`${server.url}/app/a.txt`, { method });
    deepEqual(reply.headers.getSetCookie().map((cookie) => cookie.slice(0, 3)), [
      "a=1",
      "b=2",
      "c=3",
    ]);
    await reply.bytes();
  }
  equal((await server.request("/some/older/path/44999")).headers.location, "/newer/44999");
  equal((await server.request("/Help:Index")).headers.location, "/help");
  const { problems } = await server.statusWhen(({ problems }) => problems.length === 4);
  match(
    problems.join("\n"),
    /caf.\.txt.*not UTF-8.*\n_redirects:1: .*\n_redirects:2: .*\n_headers:8: /,
  );
  const { stdout } = await server.command("doctor", "--no-tor", "--port=0");
  match(stdout, /policy for "\/app\/\*" replaces the one for "\/\*"/);
});
