import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { auditSite } from "../../lib/audit/audit.ts";
import { deepEqual, equal, includes, match } from "../support/check.js";
import { onionhost, serve } from "../support/program.js";
import { tempFolder } from "../support/system.js";

const audit = (directory) =>
  Array.fromAsync(
    auditSite({
      directory,
      exposeDotfiles: false,
      followSymlinks: false,
      secretPaths: [],
      ownHosts: ["own.test"],
    }),
  );

async function findingsIn(files) {
  using folder = tempFolder(files);
  return (await audit(folder.path)).map(({ file, line, kind }) =>
    `${file}${line ? `:${line}` : ""} ${kind}`
  );
}

const LOADING = [
  '<script src="https://a.test/a.js"></script>',
  "<IMG alt='>' SRC=//a.test/a.png>",
  '<img srcset="a.png 1x, https://a.test/b.png 2x">',
  '<link href="https://a.test/font" rel="preload stylesheet">',
  '<iframe src="&#104;ttps://a.test/"></iframe>',
  '<form action="https://a.test/post">',
  '<video poster="http://a.test/p.jpg">',
  '<p style="background: url(&quot;https://a.test/b.png&quot;)">',
  '<style>@import "https://a.test/a.css";</style>',
  '<script type="module">import x from "https://a.test/x.js"</script>',
  '<meta http-equiv="refresh" content="0; url=https://a.test/">',
  '<svg><image xlink:href="https://a.test/i.png"/></svg>',
  `<body onload="fetch('https://a.test/')">`,
  '<script>/*! widget v1 */fetch("https://a.test/")</script>',
  `<script>document.write('<script src="https://a.test/a.js"><\\/script>')</script>`,
  '<script>s.setAttribute("src", "https://a.test/a.js")</script>',
  '<script>link.href = "https://a.test/css2?family=A"</script>',
  '<script>$.getScript("//a.test/a.js")</script>',
  "<script>s.src = '//' + name + '.disqus.com/embed.js'</script>",
];
const HARMLESS = `<a href="https://a.test/">link</a> <link rel="canonical" href="https://a.test/">
<!-- <img src="https://a.test/old.png"> --> <pre>&lt;img src="https://a.test/"&gt; url(https://a.test/)</pre>
<img src="/a.png"><img src="data:image/png;base64,//8="><img src="http://own.test/a.png">
<svg xmlns="http://www.w3.org/2000/svg"></svg> <a href="/home/news/">x</a> https://a.test/home/ann/ /home/user/x
<script>const tag = '<img src="https://a.test/">'; // see https://a.test/</script>
<script>a.href = "https://css-a.test/css-color/";
/* fetch("https://a.test/")
 * fetch("https://a.test/") */</script> <a data-sku="G-SHOCK5600" href="?sku=G-4500X12B&x">
-----BEGIN PRIVATE KEY-----
... (your key) ...`;

Deno.test("resources from elsewhere are found by line, and links and examples are not", async () => {
  const style =
    '/* url(https://a.test/) */\n@font-face { src: url( "//a.test/f.woff2" ) }\na { background: url(a.png) }';
  deepEqual(
    await findingsIn({
      "a.html": LOADING.join("\n"),
      "b.css": style,
      "c.js": '\nfetch("https://a.test/")',
      "d.html": HARMLESS,
      "dumpling-recipes.zip": "",
      "e.xml":
        '<?xml-stylesheet type="text/xsl" href="https://a.test/a.xsl"?><dc:creator>Ann</dc:creator>',
      "f.webmanifest": '{"icons": [{"src": "/a.png"},\n{"src": "https://a.test/a.png"}]}',
    }),
    [
      ...LOADING.map((_, index) => `a.html:${index + 1} external-resource`),
      "b.css:2 external-resource",
      "c.js:2 external-resource",
      "e.xml:1 external-resource",
      "f.webmanifest:2 external-resource",
    ],
  );
});

Deno.test("a finding is made once wherever a large file's pieces meet, and in UTF-16", async () => {
  const line = '<img src="https://a.test/a.png"> UA-12345-1';
  for (let shift = 0; shift < line.length; shift += 3) {
    const text = `${"x\n".repeat(65_000)}${" ".repeat(1072 - shift)}${line}${"\nx".repeat(9000)}`;
    deepEqual((await findingsIn({ "a.html": text })).sort(), [
      "a.html:65001 analytics",
      "a.html:65001 external-resource",
    ]);
  }
  equal((await findingsIn({ "a.html": Buffer.from(`\ufeff${line}`, "utf16le") })).length, 2);
});

Deno.test("traces of accounts, machines and tools are found", async () => {
  const key = `-----BEGIN EC PRIVATE KEY-----\n${"QUJD".repeat(16)}\n`;
  deepEqual(
    await findingsIn({
      ".git/config": "",
      "a.js": "gtag('config', 'G-AB12CD34EF')",
      "a.js.map": '{"sources":["C:\\\\Users\\\\ann\\\\a.ts"]}',
      "b.txt": "\nat /home/ann/a\nat /home/ann/b",
      "b2.js": 'const ID =\n"G-AB12CD34EF";\ngtag("config", "G-AB12CD34")',
      "c.html~": "",
      "id": key,
      "tab.json": `{"onion": {"private_key": "${"A".repeat(86)}=="}}`,
      "vanity.yaml": `hs_ed25519_secret_key: ${btoa("== ed25519v1-secret: type0 ==")}`,
    }),
    [
      ".git leftover",
      "a.js:1 analytics",
      "a.js.map source-map",
      "a.js.map:1 home-path",
      "b.txt:2 home-path",
      "b2.js:2 analytics",
      "b2.js:3 analytics",
      "c.html~ leftover",
      "id:1 private-key",
      "tab.json:1 private-key",
      "vanity.yaml:1 private-key",
    ],
  );
});

const binary = (...parts) =>
  Buffer.concat(parts.map((part) => typeof part === "string" ? Buffer.from(part, "latin1") : part));
const words = (size, ...values) =>
  binary(...values.map((value) => Buffer.from(value.toString(16).padStart(2 * size, "0"), "hex")));
const little = (size, ...values) => binary(...values.map((value) => words(size, value).reverse()));

function exif(latitude) {
  const entry = (tag, type, count, value) => binary(words(2, tag, type), words(4, count, value));
  const table = (...entries) => binary(words(2, entries.length), ...entries, words(4, 0));
  return binary(
    "MM\0*",
    words(4, 8),
    table(entry(0x8769, 4, 1, 38), entry(0x8825, 4, 1, 56)),
    table(entry(0xa431, 2, 6, 98)),
    table(entry(2, 5, 3, 74)),
    words(4, latitude, 1, 0, 1, 0, 1),
    "12345\0",
  );
}

const png = (chunk, content) =>
  binary("\x89PNG\r\n\x1a\n", words(4, content.length), chunk, content, words(4, 0));

function zip(name, text) {
  const packed = zlib.deflateRawSync(text);
  const shared = binary(
    little(2, 20, 0, 8, 0, 0),
    little(4, zlib.crc32(text), packed.length, text.length),
    little(2, name.length, 0),
  );
  const [local, central] = [
    binary("PK\x03\x04", shared, name, packed),
    binary("PK\x01\x02", little(2, 20), shared, little(2, 0, 0, 0), little(4, 0, 0), name),
  ];
  return binary(
    local,
    central,
    "PK\x05\x06",
    little(2, 0, 0, 1, 1),
    little(4, central.length, local.length),
    little(2, 0),
  );
}

Deno.test("metadata in photos and documents is found", async () => {
  deepEqual(
    await findingsIn({
      "a.jpg": binary("\xff\xd8\xff\xe1\0\x70Exif\0\0", exif(52)),
      "b.png": binary("\x89PNG\r\n\x1a\n\0\0\0\x68eXIf", exif(0)),
      "c.webp": binary(
        "RIFF\0\0\0\0WEBP",
        Buffer.alloc(3e6),
        "EXIF\x68\0\0\0",
        exif(52).subarray(0, 60),
      ),
      "d.mp4": binary("\0\0\0\x18ftypmp42", Buffer.alloc(3e6), "\xa9xyz\0\x12\x15\xc7+52.5+013.4/"),
      "e.pdf": "%PDF-1.4\n1 0 obj << /Author (Ann \\(A.\\)) >>",
      "f.pdf": binary(
        "%PDF-1.5\n1 0 obj << /Type /ObjStm >> stream\n",
        zlib.deflateSync("<< /Author <FEFF0041> >>"),
        "\nendstream",
      ),
      "g.pdf": "%PDF-1.4\n1 0 obj << /Author () >>",
      "h.docx": zip("docProps/core.xml", "<dc:creator>Ann</dc:creator>"),
      "i.odt": zip("meta.xml", "<dc:creator></dc:creator>"),
      "j.doc": binary(
        "\xd0\xcf\x11\xe0\0",
        Buffer.from("e0859ff2f94f6810ab9108002b27b3d9", "hex"),
        little(4, 48, 99, 1, 4, 16, 30, 4),
        "Ann\0",
      ),
      "k.tif": binary(
        "MM\0*",
        words(4, 2e6 + 8),
        Buffer.alloc(2e6),
        words(2, 1, 0x13b, 2),
        words(4, 4),
        "Ann\0",
        Buffer.alloc(2e6),
      ),
      "l.png": png(
        "zTXt",
        binary(
          "Raw profile type exif\0\0",
          zlib.deflateSync(
            `\nexif\n 110\n${
              binary("Exif\0\0", exif(52)).toString("hex").replace(/.{72}/g, "$&\n")
            }`,
          ),
        ),
      ),
      "m.png": png("tEXt", binary("Author\0Ann")),
      "n.xmp": '<rdf:Description exif:GPSLatitude="52,30N"/>',
      "o.svg": "<svg><dc:creator><cc:Agent><dc:title>Ann</dc:title></cc:Agent></dc:creator></svg>",
      "o2.svg":
        "<svg><dc:creator><dc:title>Matplotlib v3.8.2, https://matplotlib.org/</dc:title></dc:creator></svg>",
      "p.rtf": String.raw`{\rtf1{\info{\author Ann}}}`,
      "q.tif": exif(52),
    }),
    [
      "a.jpg serial-number",
      "a.jpg position",
      "b.png serial-number",
      "d.mp4 position",
      "e.pdf author",
      "f.pdf author",
      "h.docx author",
      "j.doc author",
      "k.tif author",
      "l.png serial-number",
      "l.png position",
      "m.png author",
      "n.xmp:1 position",
      "o.svg:1 author",
      "p.rtf:1 author",
      "q.tif serial-number",
      "q.tif position",
    ],
  );
});

Deno.test("the command exits with 1 on a serious finding alone, and a start counts them", async () => {
  await using server = await serve({ "a.bak": "", "\x1b[2J.html": LOADING[0] });
  await server.waitFor(/WARN +Audit: 2 findings, 1 serious/);
  const { code, stdout } = await server.command("audit");
  equal(code, 1);
  match(stdout, /^\\x1b\[2J\.html:1: serious: <script> loads https:\/\/a\.test\/a\.js/);
  Deno.removeSync(server.folder.at("site/\x1b[2J.html"));
  includes(await onionhost(["audit"], { cwd: server.folder.path }), {
    code: 1,
    stderr: /Name the site/,
  });
  const json = await onionhost(["audit", server.folder.at("site"), "--json"]);
  equal(json.code, 0);
  includes(JSON.parse(json.stdout).findings[0], { file: "a.bak", line: null, severity: "warning" });
});
