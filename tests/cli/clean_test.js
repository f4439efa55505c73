import { deepEqual, equal, match, ok } from "../support/check.js";
import { binary } from "../support/cleaning.js";
import { onionhost } from "../support/program.js";
import { exists, tempFolder, treeOf } from "../support/system.js";

const DRAWING = "<svg><metadata><dc:creator>Annika</dc:creator></metadata></svg>";
const clean = (folder, ...args) =>
  onionhost(["clean", ...args], { cwd: folder.path, check: false });

Deno.test("clean says what it did with each file, and keeps no time of an original", async () => {
  using folder = tempFolder({
    "site/pictures/a.svg": DRAWING,
    "site/index.html": "home",
    "site/_redirects": "/a /b",
    "site/.git/config": "Annika",
    "note.rtf": String.raw`{\rtf1{\*\atnauthor Annika}{\*\annotation A note}}`,
    "old.7z": binary("7z\xbc\xaf\x27\x1c\0"),
  });
  Deno.utimeSync(folder.at("site/index.html"), 1e9, 1e9);

  const { code, stdout } = await clean(folder, "site", "note.rtf", "old.7z", "--output", "out");
  equal(code, 1);
  for (
    const line of [
      /^site\/pictures\/a\.svg: cleaned: removed the drawing's metadata/m,
      /^site\/\.git: skipped/m,
      /^note\.rtf: left: comments/m,
      /^old\.7z: refused: .*7z archive/m,
      /^2 files cleaned, 2 copied unchanged and 1 refused/m,
    ]
  ) match(stdout, line);
  deepEqual(treeOf(folder.at("out")), [
    "_redirects",
    "index.html",
    "note.rtf",
    "pictures",
    "pictures/a.svg",
  ]);
  equal(Deno.readTextFileSync(folder.at("out/pictures/a.svg")), "<svg></svg>");
  ok(Deno.statSync(folder.at("out/index.html")).mtime > 1.7e12);
  equal(Deno.readTextFileSync(folder.at("site/pictures/a.svg")), DRAWING);
});

Deno.test("clean never overwrites, and never reads its own copies", async () => {
  using folder = tempFolder({
    "a/x.svg": DRAWING,
    "b/x.svg": DRAWING,
    "b/y.svg": DRAWING,
    "out/": "",
  });
  Deno.symlinkSync(folder.at("elsewhere"), folder.at("out/y.svg"));
  const { files } = JSON.parse((await clean(folder, "a", "b", "--output", "out", "--json")).stdout);
  deepEqual(files.map(({ status }) => status), ["cleaned", "refused", "refused"]);
  ok(!exists(folder.at("elsewhere")));
  equal((await clean(folder, "a", "--output", "a")).code, 1);
  equal(Deno.readTextFileSync(folder.at("a/x.svg")), DRAWING);
  equal((await clean(folder, "a", "--output", "a/copies")).code, 0);
  deepEqual(treeOf(folder.at("a")), ["copies", "copies/x.svg", "x.svg"]);
});

Deno.test("clean refuses a wrong command line before it writes anything", async () => {
  using folder = tempFolder({ "a.svg": DRAWING });
  for (
    const [args, code, message] of [
      [["a.svg"], 2, /needs --output DIR/],
      [["--output", "out"], 2, /needs a PATH/],
      [["a.svg", "gone", "--output", "out"], 1, /"gone": there is no such file/],
      [["a.svg", "--output", "a.svg"], 1, /is a file/],
    ]
  ) {
    const result = await clean(folder, ...args);
    equal(result.code, code);
    match(result.stderr, message);
  }
  ok(!exists(folder.at("out")));
});
