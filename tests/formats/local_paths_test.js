import { doesNotMatch, equal, match } from "../support/check.js";
import { cleanFolder, NEEDS_ARCHIVERS, shell } from "../support/cleaning.js";
import { tempFolder } from "../support/system.js";

const field = (...runs) =>
  `<w:fldChar w:fldCharType="begin"/>${
    runs.map((run) => `<w:instrText>${run}</w:instrText>`).join("")
  }<w:fldChar w:fldCharType="end"/>`;

/** What stands between « and » must go, and nothing else may change. */
const PARTS = {
  "docx/word/document.xml": [
    field(String.raw`LINK Excel.Sheet.12 «C:\\Users\\alice\\»Book1.xlsx Sheet1!R1C1 \a \h`),
    field(String.raw`INCLUDETEXT "«\\\\server\\alice\\My files\\»a.docx"`),
    field('HYPERLINK "«file:///Users/alice/»a.txt"'),
    field('HYPERLINK "https://example.org/login?next=/home/news/today"'),
    field(" MERGEFIELD ", "Title"),
    '<wp:docPr descr="File: revenue for 2023/24"/><wp:docPr descr="«/run/media/alice/disk/»a.png"/>',
  ].join(""),
  "docx/xl/pivotCache/a.xml": String
    .raw`<s v="C:\Windows\a\setup.exe"/><f>HYPERLINK("«file:///home/alice/»a.txt")</f>`,
  "odt/content.xml":
    `<t table:name="&apos;«file:///home/alice/»a.ods&apos;#One" table:formula="of:=[&apos;«file:///home/alice/»a.ods&apos;#One.A1]/2"/>` +
    String.raw`<t table:formula="of:=&quot;D:\Data\&quot;"/>`,
  "in/a.svg":
    '<svg><a href="/media/photos/cat.png"/><a href="../media/set.svg#a"/><a href="/home/news/"/><a href="/users/42/profile"/>' +
    '<image href="«/var/home/alice/»a.png"/><style>a{fill:url(«file:///home/alice/»a.png)}</style></svg>',
};

Deno.test(
  "the folders of a path on the author's disk go, and links and data stay",
  NEEDS_ARCHIVERS,
  async () => {
    using folder = tempFolder({
      ...Object.fromEntries(
        Object.entries(PARTS).map(([path, text]) => [path, text.replace(/[«»]/g, "")]),
      ),
      "docx/[Content_Types].xml": "<Types/>",
      "docx/word/footer.xml": field(
        String.raw`INCLUDEPICTURE "C:\\Us`,
        String.raw`ers\\ali`,
        String.raw`ce\\a.png"`,
      ),
      "odt/mimetype": "application/vnd.oasis.opendocument.text",
      "zip/meta.xml": "<archive/>",
      "zip/Versions/1.csv": "a",
    });
    await shell(
      folder,
      `for kind in docx odt zip; do (cd $kind; zip -qr ../in/a.$kind .); done
    ln -s /home/alice/secret link; tar --numeric-owner -cf in/link.tar link; zip -qy in/link.zip link`,
    );
    const report = await cleanFolder(folder);
    for (const [path, text] of Object.entries(PARTS)) {
      const [, kind, part] = /(\w+)\/(.*)/.exec(path);
      equal(
        await shell(folder, kind === "in" ? `cat out/${part}` : `unzip -p out/a.${kind} ${part}`),
        text.replace(/«.*?»/g, ""),
      );
    }
    doesNotMatch(await shell(folder, "unzip -p out/a.docx word/footer.xml"), /ali|Us/);
    equal(await shell(folder, "unzip -p out/a.zip Versions/1.csv"), "a");
    for (const name of ["link.tar", "link.zip"]) {
      match(
        report[name].reason,
        /link into a home folder/,
      );
    }
  },
);
