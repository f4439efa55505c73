/** No way of asking an app, and no way of its answering, skips a filter. */

import zlib from "node:zlib";
import { AUTHOR, FILES } from "../../contract/content.js";
import { denoApp, proxyTo } from "../../support/apps.js";
import { deepEqual, equal, match, ok } from "../../support/check.js";
import { request } from "../../support/http.js";
import { serve, toml } from "../../support/program.js";
import { freePort, sleep } from "../../support/system.js";

const ENCODERS = {
  "identity": (text) => text,
  "GZIP": zlib.gzipSync,
  "x-gzip": zlib.gzipSync,
  "deflate": zlib.deflateSync,
  "gzip, br": (text) => zlib.brotliCompressSync(zlib.gzipSync(text)),
  "compress": (text) => text,
};

/** It gives a range of any request, in the coding that the query names. */
function rangeApp(contentOf, type) {
  const app = denoApp(({ url, headers: asked }) => {
    const coding = new URL(url).searchParams.get("coding");
    const content = contentOf(app.port);
    const headers = { "content-type": type, ...coding && { "content-encoding": coding } };
    if (!asked.has("range")) {
      return new Response(ENCODERS[coding ?? "identity"](content), { headers });
    }
    if (asked.get("range").includes(",")) {
      headers["content-type"] = "multipart/byteranges; boundary=a";
    } else headers["content-range"] = `bytes 0-${content.length - 1}/${content.length}`;
    return new Response(content, { status: 206, headers });
  });
  return app;
}

const WAYS = [
  ["/", { headers: { range: "bytes=0-0,1-" } }],
  ["/", { headers: { range: "bytes=0-" } }],
  ["/", { headers: { "range": "bytes=0-", "content-length": 1 }, body: "x" }],
  ["/", { method: "POST", headers: { "range": "bytes=0-", "content-length": 1 }, body: "x" }],
  ...Object.keys(ENCODERS).slice(0, -1).map((coding) => [`/?coding=${encodeURIComponent(coding)}`]),
];

Deno.test("an app's page is rewritten however it is asked for or encoded", async () => {
  await using app = rangeApp((port) => `<a href="http://localhost:${port}/a">`, "text/html");
  await using server = await proxyTo(app.port);
  for (const way of WAYS) {
    equal(
      (await server.request(...way)).text,
      '<a href="http://localhost/a">',
      JSON.stringify(way),
    );
  }
  equal((await server.request("/?coding=compress")).status, 502);
  equal((await server.request("/", { method: "HEAD" })).headers["content-length"], undefined);
});

for (const type of ["image/jpeg", "text/plain", "application/octet-stream"]) {
  Deno.test(`an app's photo is stripped beside a folder, though it is called ${type}`, async () => {
    await using app = rangeApp(() => FILES["photo.jpg"], type);
    await using server = await serve({}, { args: ["--strip-metadata", `--proxy-to=${app.port}`] });
    for (const way of WAYS) {
      const { bytes } = await server.request(...way);
      ok(bytes.includes(FILES["photo.jpg"].subarray(-2000)), JSON.stringify(way));
      ok(!bytes.includes(AUTHOR), JSON.stringify(way));
    }
    deepEqual((await server.status()).problems, []);
  });
}

Deno.test("what an app sends and we cannot strip is withheld, and is a problem", async () => {
  await using app = rangeApp(() => FILES["photo.jpg"].subarray(0, 12), "image/jpeg");
  await using server = await proxyTo(app.port, { args: ["--strip-metadata"] });
  equal((await server.request("/cut.jpg?token=secret")).status, 403);
  match((await server.status()).problems.join(), /^"cut\.jpg" is withheld/);
});

Deno.test("a photo within an app's page is stripped, wherever the pieces are cut", async () => {
  const pageWith = (photo) =>
    `<p>a<img src="data:image/jpeg;base64,${Buffer.from(photo).toString("base64")}"><p>end`;
  const page = Buffer.from(pageWith(FILES["photo.jpg"]));
  await using app = denoApp(({ url }) => {
    const cut = Number(url.split("/").at(-1));
    const pieces = async function* () {
      for (const piece of [page.subarray(0, cut), page.subarray(cut)]) {
        yield await sleep(5).then(() => piece);
      }
    };
    const body = url.endsWith("jpg")
      ? FILES["photo.jpg"]
      : cut
      ? ReadableStream.from(pieces())
      : page;
    return new Response(body, { headers: { "content-type": "text/html" } });
  });
  await using server = await proxyTo(app.port, {
    args: ["--strip-metadata", "-o", 'site.strip_except=["/open/*"]'],
  });
  const wanted = pageWith((await server.request("/a.jpg")).bytes);
  for (let cut = 0; cut < 40; cut += 2) {
    ok((await server.request(`/${cut}`)).text === wanted, `${cut}`);
  }
  ok((await server.request("/open/a.jpg")).bytes.includes(AUTHOR));
  ok(!(await server.request("/open/..;/a.jpg")).bytes.includes(AUTHOR));
});

Deno.test("a chunked body that a filter has read to its end is sent with a length", async () => {
  const chunked = (...texts) =>
    ReadableStream.from(async function* () {
      for (const text of texts) yield await sleep(20).then(() => Buffer.from(text));
    }());
  await using app = denoApp(({ url }) =>
    url.endsWith("track")
      ? new Response(chunked('<?xml version="1.0"?>', '<gpx><wpt lat="48.8" lon="2.2"/></gpx>'), {
        headers: { "content-type": "text/xml" },
      })
      : new Response(chunked("o", "k"))
  );
  await using server = await proxyTo(app.port, { args: ["--strip-metadata"] });
  const { text, headers } = await server.request("/");
  deepEqual([text, headers["content-length"]], ["ok", "2"]);
  equal((await server.request("/track")).status, 403);
});

Deno.test("on the onion no request asks an app about a date", async () => {
  await using app = denoApp(({ headers }) =>
    new Response(`${headers.has("if-modified-since") || headers.has("if-unmodified-since")}`)
  );
  const port = freePort();
  await using _server = await proxyTo(app.port, { args: ["--external-tor", `127.0.0.1:${port}`] });
  const date = "Sun, 06 Nov 1994 08:49:37 GMT";
  const both = { "if-modified-since": date, "if-unmodified-since": date };
  for (
    const [method, headers, wanted] of [
      ["GET", { ...both, connection: "upgrade", upgrade: "websocket" }, "false"],
      ["GET", { "if-none-match": "", ...both }, "false"],
      ["POST", { "if-modified-since": date }, "false"],
      ["PUT", { ...both, "if-match": "*" }, "false"],
      ["PUT", both, "412 Precondition Failed\n"],
    ]
  ) equal((await request(port, "/", { method, headers })).text, wanted);
});

Deno.test("an app's text is compressed, unless that is forbidden or could leak a secret", async () => {
  await using app = denoApp(({ url }) =>
    new Response("a".repeat(999), {
      headers: url.endsWith("fixed") ? { "cache-control": "no-transform" } : {},
    })
  );
  await using server = await proxyTo(app.port);
  const codingOf = async (target, more) =>
    (await server.request(target, { headers: { "accept-encoding": "gzip", ...more } }))
      .headers["content-encoding"];
  equal(await codingOf("/"), "gzip");
  equal(await codingOf("/", { "cookie": "a=1", "sec-fetch-site": "same-origin" }), "gzip");
  equal(await codingOf("/fixed"), undefined);
  equal(await codingOf("/", { "cookie": "a=1", "sec-fetch-site": "cross-site" }), undefined);
});

Deno.test("an ETag that a filter weakened goes back to the app as the app wrote it", async () => {
  await using app = denoApp(({ headers }) =>
    Response.json({ got: headers.get("if-match"), filler: "a".repeat(999) }, {
      headers: { etag: '"v1"' },
    })
  );
  await using server = await proxyTo(app.port);
  const { etag } = (await server.request("/", { headers: { "accept-encoding": "gzip" } })).headers;
  match(etag, /^W\//);
  const { text } = await server.request("/", { method: "PUT", headers: { "if-match": etag } });
  equal(JSON.parse(text).got, '"v1"');
});

Deno.test("an app gets its path as sent, and no spelling gets round a rule", async () => {
  await using app = denoApp(({ url }) => new Response(url.replace("http://localhost", "")));
  const settings = {
    proxy: toml(`[{to="${app.port}", except=["/admin"]}]`),
    redirects: toml('[{from="/old/*", to="/new/:splat"}]'),
  };
  await using alone = await proxyTo(app.port, { settings });
  await using beside = await serve({}, { settings });
  for (const server of [alone, beside]) {
    for (const target of ["/caf%E9", "//a", "/a//b", "/100%", "/a?%zz"]) {
      equal((await server.request(target)).text, target);
    }
    // Some apps take what follows two slashes for a host, and the rest for the path.
    for (
      const target of [
        "/admin/%E9",
        "//admin",
        "//host/admin",
        "//a%2Fb@x/admin",
        "//./admin",
        "/%61dmin/%",
      ]
    ) {
      ok([400, 404].includes((await server.request(target)).status), target);
    }
    equal((await server.request("/old/caf%E9")).headers.location, "/new/caf%E9");
    equal((await server.request("//host/old/a")).status, 404);
  }
});
