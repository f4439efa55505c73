/** Rule files as people save them, and the list of problems. */

import { Buffer } from "node:buffer";
import { readRules } from "../../../lib/files/rule_files.ts";
import { deepEqual, equal, match, ok } from "../../support/check.js";
import { serve } from "../../support/program.js";
import { tempFolder, until } from "../../support/system.js";

function read(files) {
  using folder = tempFolder(files);
  return readRules(folder.path, { redirects: [], headers: [] });
}

const HIDE = "/secret.txt /404.html 404!";
const [latin, utf16] = ["latin1", "utf16le"].map((name) => (text) => Buffer.from(text, name));

Deno.test("a rule applies however its file was saved", () => {
  const utf32 = (text) => Buffer.from(Uint32Array.from(text, (one) => one.codePointAt(0)).buffer);
  for (
    const [name, content] of Object.entries({
      "a Windows-1252 comment": latin(`# caf\xe9 \x96\n${HIDE} # \xe9\n`),
      "mixed line ends": `# a\r/a /b\r\n# c\r${HIDE}\n`,
      "UTF-16": utf16(`\ufeff# 日本語\r\n${HIDE}`),
      "UTF-16, big-endian and unmarked": utf16(`${HIDE}\n`).swap16(),
      "UTF-16 cut in a character": utf16(`\ufeff${HIDE}\r\n# end`).subarray(0, -1),
      "UTF-32": utf32(`\ufeff${HIDE}\n`),
      "UTF-16 added to UTF-8": Buffer.concat([latin("/a /b\n"), utf16(`\ufeff${HIDE}\r\n`)]),
      "UTF-8 added to UTF-16": Buffer.concat([utf16("\ufeff/a /b\r\n"), latin(`${HIDE}\n`)]),
      "two marked files joined": `\ufeff/a /b\n\ufeff${HIDE}\n`,
      "zeros after a crash": `${HIDE}\n\0\0\0\0\0`,
      "pasted from a page": "/secret\u200b.txt\u00a0/404.html\u00a0404!\n",
    })
  ) {
    const { redirects, problems } = read({ _redirects: content });
    deepEqual([redirects.match(["secret.txt"])[0]?.rule.status, problems], [404, []], name);
  }
  const guessed = read({ _redirects: latin(`/caf\xe9 /404.html 404!\n${HIDE}`) });
  equal(guessed.redirects.match(["café"]).length, 1);
  match(guessed.problems.join("\n"), /^_redirects:1: .*Windows-1252[^\n]*$/);
  match(read({ _redirects: `{\\rtf1\\ansi\n${HIDE}}` }).problems[0], /rich text/);
});

Deno.test("_headers is read as meant, or says by line what it did not understand", () => {
  const NOINDEX = { "x-robots-tag": "noindex" };
  for (
    const [text, wanted, lines = []] of [
      ["/s.txt # note\n  X-Robots-Tag: noindex", NOINDEX],
      ["/s.txt X-Robots-Tag: noindex # why", NOINDEX],
      ["/s.txt:\n  X-Robots-Tag: noindex\t# why: this", NOINDEX],
      ["/s.txt\n  X-Robots-Tag: noindex #why", NOINDEX, [2]],
      ['/s.txt\nA: #fff\nB: "a # b" # c\nC: </a #b>', { a: "#fff", b: '"a # b"', c: "</a #b>" }],
      ["/s.txt\n  X-Frame-Options DENY\n  X-Robots-Tag: noindex", NOINDEX, [2]],
      ["/s.txt\nX-Frame-Options = DENY\nX-Robots-Tag: noindex", NOINDEX, [2]],
      ["/s.txt\n  // note\n  X-Robots-Tag: noindex", NOINDEX, [2]],
      ["/s.txt\n  X-Robots-Tag: noindex\nblog/:slug\n  A: 1\n*.css\n  B: 2", NOINDEX, [3, 5]],
      ["/s.txt\n/other\n  A: 1", {}, [1]],
      ["/s.txt /other\n  A: 1", {}, [1]],
      ["/s.txt?x=1\n  A: 1", {}, [1]],
      ['"/s.txt"\n  A: 1', {}, [1]],
    ]
  ) {
    const { headers, problems } = read({ _headers: text });
    const found = headers.match(["s.txt"]).flatMap(({ rule }) => rule.headers);
    deepEqual(Object.fromEntries(found), wanted, text);
    deepEqual(problems.map((problem) => Number(problem.split(":")[1])), lines, text);
  }
});

Deno.test("a guard that guards nothing shows everywhere, with no request, until it is mended", async () => {
  await using server = await serve({ "secret.txt": "", "old/.htaccess": "Require valid-user" }, {
    args: ["--metrics-port=0"],
  });
  const { metrics } = await server.statusWhen(({ problems }) =>
    /old\/\.htaccess.*open to all/.test(problems)
  );
  Deno.removeSync(server.folder.at("site/old/.htaccess"));
  for (
    const [name, text, problem] of [
      [
        "_headers",
        "/admin/*\n  Basic-Auth: me:hunter2",
        /_headers:2: .*admin\/\*.* is open to all/,
      ],
      ["_redirects", "/admin/* /admin/:splat 200! Role=admin", /_redirects:1: .*is open to all/],
      ["_redirects", "/secret.txt /404.html 404", /_redirects:1: .*Write 404! to hide it/],
      ["_redirects.txt", HIDE, /_redirects\.txt.* is not read/],
    ]
  ) {
    server.folder.write(`site/${name}`, text);
    await server.waitFor(problem);
    const [status, reload, doctor] = await Promise.all(
      [["status"], ["reload"], ["doctor", "--port=0", "--no-tor"]].map((words) =>
        server.command(...words)
      ),
    );
    const exported = await (await fetch(metrics.url)).text();
    for (const shown of [status.stdout, reload.stdout, doctor.stdout, exported]) {
      equal(shown.split("\n").filter((line) => problem.test(line)).length, 1, shown);
      ok(!shown.includes("hunter2"));
    }
    match(exported, /^onionhost_problems 1$/m);
    Deno.removeSync(server.folder.at("site", name));
    await until(async () => (await server.status()).problems.length === 0);
  }
  equal((await server.status()).requests, 0);
});
