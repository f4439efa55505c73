/** What every row of the contract serves, and the settings that protect it. */

import { seeded } from "../support/random.js";

export const DOMAIN = "https://blog.example";
export const AUTHOR = "Annika";
export const POLICY = "img-src 'self'";

/** Returns a JPEG whose comment names its author. Nothing decodes it, so its scan is filler. */
function photoBy(author) {
  const segment = (marker, content) =>
    Buffer.concat([Buffer.of(0xff, marker, 0, content.length + 2), Buffer.from(content)]);
  return Buffer.concat([
    Buffer.of(0xff, 0xd8),
    segment(0xfe, author),
    segment(0xda, "scan"),
    Buffer.from(seeded(21).prose(2000)),
    Buffer.of(0xff, 0xd9),
  ]);
}

export const FILES = {
  "page.html": `<link rel=stylesheet href=/a.css><a href="${DOMAIN}/a">a</a>${"<p>x".repeat(200)}`,
  "a.css": "p { color: red }",
  "photo.jpg": photoBy(AUTHOR),
};

export const HEADER_RULE = { path: "/*", set: { "X-Rule": "1" } };

/** A fetch handler that gives away all that it can: its software, a time and a fixed ETag. */
export function carelessHandler(request) {
  const name = new URL(request.url).pathname.slice(1);
  const bytes = FILES[name] && Buffer.from(FILES[name]);
  const headers = {
    "content-type": name.endsWith(".jpg") ? "image/jpeg" : "text/html",
    "server": "careless/1.0",
    "alt-svc": 'h3="blog.example:443"',
    "last-modified": "Sun, 06 Nov 1994 08:49:37 GMT",
    "etag": '"1994"',
  };
  if (!bytes) return new Response("missing", { status: 404, headers });
  if (
    request.headers.get("if-none-match") === '"1994"' || request.headers.has("if-modified-since")
  ) {
    return new Response(null, { status: 304, headers });
  }
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(request.headers.get("range")) ?? [];
  if (!first) return new Response(bytes, { headers });
  headers["content-range"] = `bytes ${first}-${last}/${bytes.length}`;
  return new Response(bytes.subarray(+first, +last + 1), { status: 206, headers });
}
