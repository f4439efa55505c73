import { Buffer } from "node:buffer";
import { auditSite } from "../../lib/audit/audit.ts";

import zlib from "node:zlib";
import { deepEqual, equal, match, ok } from "../support/check.js";
import { buildHugoSite } from "../support/hugo.js";
import { mediaFiles, NEEDS_MEDIA_TOOLS, SECRETS, tagsIn } from "../support/media.js";
import { PROGRAM, serve } from "../support/program.js";

import { needing, run, tempFolder, treeOf } from "../support/system.js";

const audit = (directory, options) =>
  Array.fromAsync(auditSite({ directory, secretPaths: [], ownHosts: [], ...options }));
const briefly = (findings) =>
  findings.map(({ file, line, kind }) => `${file}${line ? `:${line}` : ""} ${kind}`);

const KIND_OF_SECRET = { "position": /48\.858/, "serial-number": /SN77123/, "author": /Annika/ };

Deno.test(
  "whatever exiftool shows of a place, a camera or a person is reported",
  NEEDS_MEDIA_TOOLS,
  async () => {
    using folder = tempFolder(await mediaFiles());
    const found = briefly(await audit(folder.path));
    for (const [name, tags] of Object.entries(await tagsIn(folder.path))) {
      const shown = Object.keys(KIND_OF_SECRET).filter((kind) =>
        KIND_OF_SECRET[kind].test(JSON.stringify(tags))
      );
      // exiftool does not look into a thumbnail.
      if (name === "thumb.jpg") shown.push("position");
      ok(shown.length > 0, `${name} has nothing to find`);
      for (const kind of shown) ok(found.includes(`${name} ${kind}`), `${name} ${kind}`);
    }
    ok(found.includes("trailer.jpg position"));
  },
);

/** A JPEG whose EXIF has this maker's note, which lies at offset 68 of the TIFF data. */
function withMakerNote(jpeg, make, note) {
  const tiff = Buffer.alloc(68);
  const entry = (at, tag, type, count, value) => {
    tiff.writeUInt16LE(tag, at), tiff.writeUInt16LE(type, at + 2);
    tiff.writeUInt32LE(count, at + 4), tiff.writeUInt32LE(value, at + 8);
  };
  tiff.write("II*\0\x08\0\0\0\x02");
  entry(10, 0x10f, 2, 12, 56), entry(22, 0x8769, 4, 1, 38);
  tiff[38] = 1, entry(40, 0x927c, 7, note.length, 68);
  tiff.write(make, 56);
  const head = Buffer.from("\xff\xd8\xff\xe1..Exif\0\0", "latin1");
  head.writeUInt16BE(76 + note.length, 4);
  return Buffer.concat([head, tiff, Buffer.from(note, "latin1"), jpeg.subarray(2)]);
}

Deno.test(
  "maker notes are read, and one that cannot be is a warning",
  NEEDS_MEDIA_TOOLS,
  async () => {
    const input = (await mediaFiles())["a.jpg"];
    const { bytes: plain } = await run(["exiftool", "-all=", "-"], { input });
    const table = (tag, offset) => `\x01\0${tag}\x02\0\x08\0\0\0${offset}\0\0\0\0\0\0\0`;
    using folder = tempFolder({
      "canon.jpg": withMakerNote(plain, "Canon", `${table("\x09\0", "\x56")}Annika\0\0`),
      "nikon.jpg": withMakerNote(
        plain,
        "NIKON",
        `Nikon\0\x02\x10\0\0II*\0\x08\0\0\0${table("\x1d\0", "\x1a")}SN77123\0`,
      ),
      "other.jpg": withMakerNote(plain, "Other", "\xfe\xdc".repeat(40)),
    });
    const tags = await tagsIn(folder.path);
    for (const name of ["canon.jpg", "nikon.jpg"]) match(JSON.stringify(tags[name]), SECRETS);
    const findings = await audit(folder.path);
    deepEqual(briefly(findings.filter(({ severity }) => severity === "serious")), [
      "canon.jpg author",
      "nikon.jpg serial-number",
    ]);
    ok(briefly(findings).includes("other.jpg maker-note"));
  },
);

Deno.test(
  "the remedy, run as it is printed, gives a copy with no finding",
  NEEDS_MEDIA_TOOLS,
  async () => {
    const { "a.jpg": photo } = await mediaFiles();
    using folder = tempFolder({
      "site/a.jpg": photo,
      "site/-x/a.jpg": photo,
      "site/it's $(a) photo.jpg": photo,
    });
    const findings = await audit(folder.at("site"));
    const commands = new Set(
      findings.map(({ message }) => /made with: onionhost (.*)/.exec(message)[1]),
    );
    for (const command of commands) await run(["sh", "-ec", `"$@" ${command}`, "sh", ...PROGRAM]);
    deepEqual(treeOf(folder.at("site-clean")), treeOf(folder.at("site")));
    deepEqual(await audit(folder.at("site-clean")), []);
  },
);

Deno.test("a track, and headers and redirects that call other hosts, are found", async () => {
  using folder = tempFolder({
    "about.html": "",
    "walk.gpx": '<gpx><trk><trkseg><trkpt lat="48.8583" lon="2.2944"/></trkseg></trk></gpx>',
    "_headers": "/*\n  Link: <https://fonts.example/f.css>; rel=preload\n" +
      "  Content-Security-Policy: default-src https://a.example; report-uri https://r.example/x\n" +
      "/about\n  Link: <https://blog.example/about>; rel=canonical\n",
    "_redirects": "/a /about\n/b https://blog.example/about 301\n",
  });
  const headers = [{ path: "/*", set: [["Refresh", "5; url=https://a.example/"]] }];
  const findings = await audit(folder.path, { headers });
  deepEqual(briefly(findings), [
    "_headers:2 external-resource",
    "_headers:3 external-resource",
    "_redirects:2 external-resource",
    "(settings) external-resource",
    "walk.gpx:1 position",
  ]);
  ok(findings.every(({ severity }) => severity === "serious"));
  equal((await audit(folder.path, { headers, origins: ["https://blog.example"] })).length, 4);
});

Deno.test(
  "a site built for a domain has one finding, which --origin removes",
  needing("hugo"),
  async () => {
    for (const origin of ["https://blog.example", "https://pages.example/notes"]) {
      using folder = tempFolder();
      await buildHugoSite(folder.path, `${origin}/`);
      const findings = await audit(folder.path);
      deepEqual(findings.map(({ kind }) => kind), ["built-for-domain"]);
      ok(findings[0].message.includes(`--origin ${origin} `), findings[0].message);
      deepEqual(await audit(folder.path, { origins: [origin] }), []);
    }
  },
);

function costlyFiles() {
  const text = Buffer.concat([Buffer.from("zTXtAuthor\0\0"), zlib.deflateSync("<".repeat(1e6))]);
  const start = Buffer.from("\x89PNG\r\n\x1a\n....", "latin1");
  start.writeUInt32BE(text.length - 4, 8);
  return {
    "a.png": Buffer.concat([start, text, Buffer.alloc(4)]),
    "b.css": `a { background: url(${" ".repeat(200_000)}`,
    "c.pdf": `%PDF-1.5\n${"1 0 obj << /Type /ObjStm >> stream\n".repeat(10_000)}`,
    "d.html": '<a b="'.repeat(100_000),
    "e.xmp": "<dc:creator>".repeat(100_000),
    "f.js": "fetch( ".repeat(100_000),
    "g.rtf": `{\\rtf1${"{\\fldinst C:\\\\".repeat(900)}${"\\insrsid1 ".repeat(100_000)}${
      "}".repeat(901)
    }`,
    "h.svg": `<svg>${'<a b="data:;base64,"/><!---->'.repeat(50_000)}</svg>`,
    "i.srt": "1.2345 ".repeat(200_000),
    "j.xml": `<rss>${"<author><updated>".repeat(50_000)}`,
  };
}

Deno.test("files that are built to be slow are read to their end", async () => {
  await using server = await serve(costlyFiles());
  await server.waitFor(/Audit: /);
  const findings = await audit(server.folder.at("site"));
  deepEqual(findings.filter(({ kind }) => kind === "unreadable"), []);
});

Deno.test("a file that passes the limit of time is a finding, and the rest are read", async () => {
  using folder = tempFolder({ "a.txt": "a ".repeat(10e6), "b.bak": "" });
  const limits = { baseMs: 1, msPerMegabyte: 0, heapMegabytes: 256 };
  const findings = await audit(folder.path, { limits });
  match(findings[0].message, /could not be checked: reading it takes too long/);
  ok(briefly(findings).includes("b.bak leftover"));
});

Deno.test("a file that takes too much memory is a finding at once, and the rest are read", async () => {
  using folder = tempFolder({
    "a.pdf": `%PDF-1.4\n1 0 obj[${"[]".repeat(8e6)}]endobj`,
    "b.gpx": '<trkpt lat="1">',
  });
  const limits = { baseMs: 3_600_000, msPerMegabyte: 0, heapMegabytes: 64 };
  const findings = await audit(folder.path, { limits });
  match(findings[0].message, /could not be checked: reading it takes too much memory/);
  ok(briefly(findings).includes("b.gpx:1 position"));
});
