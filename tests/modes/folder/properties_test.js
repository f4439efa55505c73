import { SILENT } from "../../../lib/base/log.ts";
import { CODINGS, preferredCodings } from "../../../lib/http/codings.ts";
import { Resolver } from "../../../lib/files/resolver.ts";
import { parseTarget } from "../../../lib/http/target.ts";
import { parseRange } from "../../../lib/http/ranges.ts";
import { parseHeadersFile } from "../../../lib/http/rules/headers_file.ts";
import { parsePattern, PatternTree } from "../../../lib/http/rules/patterns.ts";
import { destinationOf, parseRedirectsFile } from "../../../lib/http/rules/redirects.ts";
import { ruleLines } from "../../../lib/http/rules/rule_text.ts";
import { deepEqual, doesNotMatch, equal, match, ok } from "../../support/check.js";
import { seeded } from "../../support/random.js";
import { tempFolder } from "../../support/system.js";

Deno.test("no target resolves outside the root, or to a dotfile", () => {
  using folder = tempFolder({
    "site/a/f": "",
    "site/f": "",
    "site/.d/f": "",
    "site/a/.f": "",
    "site2/f": "",
    f: "",
  });
  for (
    const [link, to] of [["up", ".."], ["twin", "../site2"], ["dot", ".d"], ["a/back", ".."], [
      "abs",
      folder.path,
    ]]
  ) Deno.symlinkSync(to, folder.at("site", link));
  const resolver = new Resolver({
    directory: folder.at("site"),
    exposeDotfiles: false,
    followSymlinks: false,
    secretPaths: [],
  }, SILENT);
  const pieces = [
    "a",
    "f",
    "back",
    "a",
    "f",
    "back",
    "..",
    ".",
    "",
    ".d",
    ".f",
    "%2e",
    "%2e%2e",
    "%252e",
    "..%2f",
    "%5c",
    "\\",
    "up",
    "twin",
    "dot",
    "abs",
    "site",
    "%00",
    "%c0%ae",
    "?",
  ];
  const random = seeded(10);
  let found = 0;
  for (let round = 0; round < 20_000; round++) {
    const text = `/${random.many(pieces, 5).join(random.pick(["/", "/", "/", "%2f", ""]))}`;
    const target = parseTarget(text);
    const { path } = typeof target === "number" ? {} : resolver.find(resolver.root(), target.names);
    if (!path) continue;
    found++;
    ok(`${path}/`.startsWith(folder.at("site/")), text);
    doesNotMatch(path.slice(folder.path.length), /\/\./, text);
  }
  ok(found > 1000);
});

Deno.test("ranges lie within the file, and never overlap", () => {
  const random = seeded(11);
  const number = () =>
    random.pick(["", "0", "1", "5", "50", "99", "100", "9".repeat(30), "-1", "1e2", " "]);
  let parsed = 0;
  for (let round = 0; round < 20_000; round++) {
    const size = random.pick([0, 1, 100]);
    const ranges = parseRange(
      `bytes=${Array.from({ length: 1 + random.below(3) }, () => `${number()}-${number()}`)}`,
      size,
    );
    if (!Array.isArray(ranges)) continue;
    parsed++;
    let reached = 0;
    for (const { start, end } of ranges.toSorted((left, right) => left.start - right.start)) {
      ok(Number.isInteger(start) && start >= reached && start < end && end <= size);
      reached = end;
    }
  }
  ok(parsed > 1000);
});

Deno.test("the chosen codings are those that the client weighs highest", () => {
  const random = seeded(12);
  for (let round = 0; round < 5000; round++) {
    const weights = new Map(
      random.many([...CODINGS, "*", "identity", "deflate"], 5).map((
        name,
      ) => [name, random.pick([0, 0.3, 0.7, 1])]),
    );
    const header = [...weights].map(([name, q]) =>
      q === 1 && random.below(2) ? name : `${name}${random.pick([";", " ; "])}q=${q}`
    ).join(", ");
    const weigh = (name) => weights.get(name) ?? weights.get("*") ?? 0;
    deepEqual(
      preferredCodings(header),
      CODINGS.filter((one) =>
        weigh(one) > 0 && [...CODINGS, "identity"].every((other) => weigh(one) >= weigh(other))
      ),
      header,
    );
    ok(
      preferredCodings(random.mutate(header, ";,=q.*\0 ").join("")).every((one) =>
        CODINGS.includes(one)
      ),
    );
  }
});

const SPARES = [..."/*:!# \t\n\r\0\x1b\x7f=%?\\é\u2028", ":splat", "200", "//"];

Deno.test("no rule file and no path can put a control character in a header", () => {
  const random = seeded(13);
  const mutatedLines = (text) =>
    ruleLines(new TextEncoder().encode(random.mutate(text, SPARES).join("")), () => {});
  let applied = 0;
  for (let round = 0; round < 4000; round++) {
    const tree = new PatternTree();
    const rules = parseRedirectsFile(
      mutatedLines("/a/* /:splat 302\n/:x/:y k=:v /:y/:v/:x\n/* /b/:splat/c 301!"),
      () => {},
    );
    for (const rule of rules) tree.add(rule.pattern, rule);
    const target = parseTarget(
      `/${random.many(["a", "%0d%0a", "", "%2f", "e.org", "%5c", "é"], 4).join("/")}?k=${
        random.pick(["", "%0a", "/"])
      }`,
    );
    for (const found of typeof target === "number" ? [] : tree.match(target.names)) {
      const url = destinationOf(found, target);
      if (url === undefined) continue;
      applied++;
      match(url, /^[!-~]+$/);
      if (/^\/(?!\/)/.test(found.rule.to)) {
        equal(new URL(url, "http://site.test").host, "site.test", url);
      }
    }
    for (
      const { headers } of parseHeadersFile(
        mutatedLines("/*\n  X-A: b c\n  Link: <d>\n/e/:f\n ! G"),
        () => {},
      )
    ) {
      for (const [name, value = ""] of headers) match(`${name}\n${value}`, /^[!-~]+\n[ -~]*$/);
    }
  }
  ok(applied > 2000);
});

Deno.test("a pattern matches as the plain regular expression for it does", () => {
  const random = seeded(14);
  for (let round = 0; round < 5000; round++) {
    const glob = `x${random.many(["a", "b", "*", "ab"], 6).join("")}*${
      random.pick(["", "a", "ba"])
    }`;
    const path = `x${random.many(["a", "b", "/a"], 8).join("")}`;
    const tree = new PatternTree();
    tree.add(parsePattern(`/${glob}`), "rule");
    equal(
      tree.match(path.split("/")).length === 1,
      new RegExp(`^${glob.replaceAll("*", ".*")}$`).test(path),
      `${glob} ${path}`,
    );
  }
  // A matcher that steps back would never finish this one.
  const tree = new PatternTree();
  tree.add(parsePattern(`/${"*a".repeat(40)}*b*c`), "rule");
  equal(tree.match([`${"a".repeat(16_000)}c`]).length, 0);
});
