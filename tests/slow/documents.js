/** What real programs write, cleaned, and then held to other programs: `deno task test:slow`. */

import { deepEqual, doesNotMatch, equal, match, ok } from "../support/check.js";
import { cleanFolder, shell, unpackedText } from "../support/cleaning.js";
import { decoded, mediaFiles, SECRETS } from "../support/media.js";
import { needing, tempFolder } from "../support/system.js";

const NEEDS = needing("soffice", "pandoc", "gs", "qpdf", "pdftotext", "exiftool", "ffmpeg");

const SIGNED = "<dc:creator>Annika</dc:creator><dc:date>2026-01-02T03:04:05</dc:date>";
const NOTE = `<office:annotation>${SIGNED}<text:p>A note</text:p></office:annotation>`;
const SPACES = ["office", "text", "table", "meta", "presentation", "style"]
  .map((name) => `xmlns:${name}="urn:oasis:names:tc:opendocument:xmlns:${name}:1.0"`).join(" ") +
  ' xmlns:draw="urn:oasis:names:tc:opendocument:xmlns:drawing:1.0" xmlns:dc="http://purl.org/dc/elements/1.1/"' +
  ' xmlns:svg="urn:oasis:names:tc:opendocument:xmlns:svg-compatible:1.0"';

function flatDocuments(photo) {
  const frame = (content, keys = "") =>
    `<draw:frame svg:width="8cm" svg:height="4cm" ${keys}>${content}</draw:frame>`;
  const picture = frame(
    `<draw:image><office:binary-data>${photo.toString("base64")}</office:binary-data></draw:image>`,
  );
  const box = (text, keys) =>
    frame(`<draw:text-box><text:p>${text}</text:p></draw:text-box>`, keys);
  const sheet = (keys, cell) =>
    `<table:table ${keys}><table:table-row><table:table-cell>${cell}</table:table-cell></table:table-row></table:table>`;
  const flat = (kind, body) =>
    `<?xml version="1.0"?><office:document ${SPACES} office:version="1.3" office:mimetype="application/vnd.oasis.opendocument.${kind}">` +
    `<office:meta><dc:title>A title</dc:title><meta:initial-creator>Annika</meta:initial-creator>${SIGNED}<meta:user-defined meta:name="Desk">Annika</meta:user-defined></office:meta>` +
    '<office:automatic-styles><style:style style:name="off" style:family="table"><style:table-properties table:display="false"/></style:style></office:automatic-styles>' +
    `<office:body><office:${kind}>${body}</office:${kind}></office:body></office:document>`;
  return {
    "in/text.fodt": flat(
      "text",
      `<text:tracked-changes><text:changed-region text:id="c"><text:insertion><office:change-info>${SIGNED}</office:change-info></text:insertion></text:changed-region></text:tracked-changes>` +
        `<text:p>The text, <text:title>A title</text:title>${NOTE}<text:change-start text:change-id="c"/> added<text:change-end text:change-id="c"/>${picture}</text:p>`,
    ),
    "sheet.fods": flat(
      "spreadsheet",
      sheet('table:name="One"', `${NOTE}<text:p>The text</text:p>${picture}`) +
        sheet('table:name="Two" table:style-name="off"', "<text:p>Hidden</text:p>"),
    ),
    "slides.fodp": flat(
      "presentation",
      `<draw:page>${box("The text", 'svg:y="9cm"')}${picture}<presentation:notes>${
        box("To say", 'presentation:class="notes"')
      }</presentation:notes></draw:page>`,
    ),
  };
}

const OFFICE =
  'office() { soffice --headless "-env:UserInstallation=file://$PWD/profile" "$@" >/dev/null 2>&1; }';
const RECIPE = `${OFFICE}
for kind in odt docx rtf pdf; do office --convert-to $kind --outdir in in/text.fodt; done
for kind in ods xlsx; do office --convert-to $kind --outdir in sheet.fods; done
for kind in odp pptx; do office --convert-to $kind --outdir in slides.fodp; done
for kind in docx odt pptx epub rtf; do pandoc -s -M title=Title -M author-meta=Annika -M creator=Annika a.md -o in/pandoc.$kind; done
gs -q -sDEVICE=pdfwrite -o in/ghostscript.pdf in/text.pdf -c "[/Author (Annika) /DOCINFO pdfmark"
`;
/** Each document is printed to a PDF of its own, whose text and pixels are then compared. */
const PRINT = `${OFFICE}
for side in in out; do
  mkdir print-$side
  for file in $side/*; do name=\${file#*/}; cp $file print-$side/$(echo $name | tr . -).\${name##*.}; done
  (cd print-$side; office --convert-to pdf $(ls | grep -v 'pdf$\\|epub$'))
done`;

Deno.test("documents lose every name, and show the same text and pixels", NEEDS, async () => {
  const { "a.jpg": photo } = await mediaFiles();
  using folder = tempFolder({
    ...flatDocuments(photo),
    "a.jpg": photo,
    "a.md": "The text\n\n![](a.jpg)\n",
  });
  await shell(folder, RECIPE);
  const report = await cleanFolder(folder);
  equal(Object.keys(report).length, 15);
  await shell(folder, PRINT);
  for (const [name, { status, reason }] of Object.entries(report)) {
    equal(status, "cleaned", `${name}: ${reason}`);
    const [before, after] = await Promise.all(
      ["in", "out"].map((side) => unpackedText(Deno.readFileSync(folder.at(side, name)))),
    );
    ok(SECRETS.test(before) || name.endsWith(".pdf"), name);
    doesNotMatch(after, SECRETS, name);
    doesNotMatch(await shell(folder, `exiftool -ee -a -u -n out/${name}`), SECRETS, name);
    if (name.endsWith(".pdf")) await shell(folder, `qpdf --check out/${name}`);
    const shown = (side) =>
      shell(
        folder,
        name.endsWith(".epub")
          ? `pandoc -t plain ${side}/${name}`
          : `file=print-${side}/${
            name.replace(".", "-")
          }.pdf; pdftotext $file -; pdftoppm -r 50 $file | md5sum`,
      );
    match(await shown("out"), /The text/, name);
    deepEqual({ [name]: await shown("out") }, { [name]: await shown("in") });
  }
  for (
    const [name, left] of Object.entries({
      "text.docx": ["comments", "tracked changes"],
      "text.odt": ["comments", "tracked changes"],
      "text.rtf": ["comments", "tracked changes"],
      "sheet.xlsx": ["a hidden sheet", "comments"],
      "sheet.ods": ["a hidden sheet", "comments"],
      "slides.pptx": ["speaker notes"],
      "slides.odp": ["speaker notes"],
      "pandoc.pptx": [],
    })
  ) deepEqual(report[name].left.map((what) => what.replace(/ \(.*/, "")).sort(), left, name);
});

Deno.test("a film of seven hours at 60 frames a second is cleaned", NEEDS, async () => {
  using folder = tempFolder({ "in/": "" });
  await shell(
    folder,
    `ffmpeg -v error -f lavfi -i color=s=16x16:r=60:d=60 -f lavfi -i anullsrc=r=48000 -t 60 -pix_fmt yuv420p minute.mp4
    ffmpeg -v error -stream_loop 419 -i minute.mp4 -c copy -metadata location=+48.8583+002.2944/ -metadata artist=Annika in/film.mp4`,
  );
  equal((await cleanFolder(folder))["film.mp4"].status, "cleaned");
  doesNotMatch(await shell(folder, "exiftool -n out/film.mp4"), SECRETS);
  for (const side of ["in", "out"]) {
    await shell(folder, `ffmpeg -v error -ss 25190 -i ${side}/film.mp4 -c copy ${side}.mkv`);
  }
  equal(await decoded(folder.at("out.mkv")), await decoded(folder.at("in.mkv")));
});
