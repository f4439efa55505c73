/** What holds for the project as a whole: its imports, its manual and its packaging. */

import { dirname, join, relative } from "node:path";
import { COMMAND_NAMES, OPTIONS } from "../lib/cli/table.ts";
import { loadSettings } from "../lib/config/load.ts";
import { PAGE, withReference } from "../scripts/reference.ts";
import { deepEqual, doesNotMatch, equal, ok } from "./support/check.js";
import { serve } from "./support/program.js";
import { exists, needing, ROOT, run, tempFolder, treeOf } from "./support/system.js";

const ADDRESS = "25njqamcweflpvkl73j4szahhihoc4xt3ktcgjnpaingr5yhkenl5sid.onion";

const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const filesIn = (folder, pattern) =>
  treeOf(join(ROOT, folder)).filter((name) => pattern.test(name)).map((name) =>
    `${folder}/${name}`
  );
const importsOf = (path) =>
  [...read(path).matchAll(/^(?:import|export) (type )?[^;"]*?from "([^"]+)"/gm)].map((
    [, isType, source],
  ) => ({ isType, source }));

const FOUNDATION = ["base", "onion", "store"];
const PARTS = ["site", "net", "tor", "tls", "observe", "config", "audit", "metadata", "proxy"];
const MAY_IMPORT = {
  base: [],
  onion: ["base"],
  store: FOUNDATION,
  site: FOUNDATION,
  net: FOUNDATION,
  tor: FOUNDATION,
  tls: FOUNDATION,
  observe: [...FOUNDATION, "net", "tor"],
  proxy: [...FOUNDATION, "site", "net"],
  config: [...FOUNDATION, "site", "tor", "proxy"],
  metadata: ["base"],
  audit: [...FOUNDATION, "site", "metadata"],
  client: [...FOUNDATION, "net", "tor"],
  tui: ["base", "observe"],
  host: [...FOUNDATION, ...PARTS],
  api: [...FOUNDATION, ...PARTS, "host", "client"],
  doctor: [...FOUNDATION, ...PARTS, "host", "api"],
  cli: [...FOUNDATION, ...PARTS, "host", "client", "api", "doctor", "tui"],
};
/** Each may import those before it, and the files at the top of `site/` may import all. */
const SITE_LAYERS = ["paths", "rules", "compression", "reply", "rewrite", "files", "pages"];

Deno.test("imports point one way", () => {
  const layerOf = (name) => name.endsWith(".ts") ? Infinity : SITE_LAYERS.indexOf(name);
  for (const path of filesIn("lib", /\/.*\.ts$/)) {
    const [, own, ownLayer] = path.split("/");
    for (const { isType, source } of importsOf(path)) {
      const [top, other, layer] = relative(ROOT, join(ROOT, dirname(path), source)).split("/");
      if (top !== "lib" || source.startsWith("node:")) continue;
      if (own === "site" && other === "site") {
        ok(layerOf(layer) >= 0 && layerOf(layer) <= layerOf(ownLayer), `${path} imports ${source}`);
      }
      if (other === own || (own === "tui" && other === "doctor" && isType)) continue;
      ok(MAY_IMPORT[own].includes(other), `${path} imports ${source}`);
    }
    if (own === "onion" || own === "metadata") doesNotMatch(read(path), /\bDeno\.|node:fs/, path);
    if (own === "site") doesNotMatch(read(path), /Deno\.(listen|connect|serve)/, path);
  }
});

Deno.test("nothing imports a package or a URL", () => {
  for (
    const path of [
      "main.ts",
      ...["lib", "tests", "scripts"].flatMap((folder) => filesIn(folder, /\.[jt]s$/)),
    ]
  ) {
    for (const { source } of importsOf(path)) {
      ok(/^(\.|node:)/.test(source), `${path} imports ${source}`);
    }
  }
});

const MANUAL = ["README.md", "CONTRIBUTING.md", "SECURITY.md", ...filesIn("docs", /\.md$/)];

Deno.test("the settings reference is the table's", () => {
  const page = Deno.readTextFileSync(PAGE);
  equal(page, withReference(page), "run: deno run -A scripts/reference.ts");
});

Deno.test("the manual has every command, option and status field", async () => {
  const page = read("docs/commands.md");
  await using server = await serve({});
  const status = await server.status();
  const names = [
    ...COMMAND_NAMES,
    ...Object.keys(OPTIONS).map((name) => `--${name}`),
    ...Object.keys(status),
    ...Object.keys(status.tor).map((name) => `tor.${name}`),
  ];
  deepEqual(names.filter((name) => !page.includes(name)), []);
});

Deno.test("the manual's links lead somewhere, and its settings load", () => {
  for (const path of MANUAL) {
    for (const [, file, anchor] of read(path).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = file ? join(dirname(path), file) : path;
      ok(exists(join(ROOT, target)), `${path} links to ${target}`);
      const headings = () =>
        read(target).match(/^#+ .*/gm).map((line) =>
          line.toLowerCase().replace(/^#+ |[^\w -]/g, "").replaceAll(" ", "-")
        );
      ok(!anchor || headings().includes(anchor), `${path} links to ${target}#${anchor}`);
    }
    for (const [, text] of read(path).matchAll(/^```toml\n([^]*?)^```/gm)) {
      const filledIn = text.replace("FINGERPRINT", "A".repeat(40))
        .replace("YOUR-ADDRESS.onion", ADDRESS);
      using folder = tempFolder({ "a.toml": filledIn });
      deepEqual(loadSettings({ file: folder.at("a.toml") }).warnings, []);
    }
  }
});

Deno.test("systemd-analyze accepts the unit", needing("systemd-analyze"), async () => {
  using folder = tempFolder({
    "onionhost.service": read("packaging/onionhost.service").replace(
      "/usr/local/bin/onionhost",
      "/bin/true",
    ),
  });
  equal(
    (await run(["systemd-analyze", "verify", "--man=no", folder.at("onionhost.service")])).stderr,
    "",
  );
});
