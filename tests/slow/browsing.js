/** Firefox as a visitor. */

import { deepEqual, equal, ok } from "../support/check.js";
import { Firefox } from "../support/firefox.js";
import { buildHugoSite } from "../support/hugo.js";
import { publish } from "../support/onion.js";
import { run, until } from "../support/system.js";

const MANUAL = "/usr/share/doc/python3.11/html";
const STYLED = {
  "deep/page.html": "<!doctype html><link rel=stylesheet href=../css/a.css><h1>One</h1><p>Two" +
    "<link rel=stylesheet media=print href=../css/print.css>",
  "css/a.css": '@import "sub/b.css"; @import "print.css" print; @import "c.css" (min-width: 1px);' +
    'h1::after { content: "→ </style>"; color: green }',
  "css/sub/b.css":
    "p { height: 99px; background: url(dot.svg) } body { color: red } h1 { color: blue",
  "css/c.css": "body { color: rgb(0, 0, 9) }",
  "css/print.css": "body { display: none }",
  "css/sub/dot.svg":
    '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><circle r="7"/></svg>',
};

export function browsingScenarios(network) {
  const startFirefox = () =>
    Firefox.start({ connect: (host, port) => network.visitor.connect(host, "main", port) });
  return {
    async "Firefox gets a gallery over HTTP/2 on port 443, and stays on port 80 unless it asks"() {
      const names = Array.from({ length: 40 }, (_, index) => `${index}.svg`);
      await using server = await publish(network, {
        ...Object.fromEntries(names.map((name) => [name, STYLED["css/sub/dot.svg"]])),
        "index.html": names.map((name) => `<img src=${name}>`).join(""),
      }, { settings: { "tor.https": true } });
      await using firefox = await startFirefox();
      for (const [scheme, protocol] of [["https", "h2"], ["http", "http/1.1"]]) {
        await firefox.open(`${scheme}://${server.address}/`);
        const shown = await firefox.evaluate(
          `return [location.protocol, performance.getEntriesByType("navigation")[0].nextHopProtocol,
            [...document.images].filter((image) => image.naturalWidth).length]`,
        );
        deepEqual(shown, [`${scheme}:`, protocol, 40]);
      }
    },
    async "Firefox browses a mirror of a Hugo site, and never asks for its domain"() {
      await using server = await publish(network, {}, {
        args: ["--origin", "https://blog.example/"],
        prepare: ({ at }) => buildHugoSite(at("site"), "https://blog.example/"),
      });
      await using firefox = await startFirefox();
      const home = `http://${server.address}/`;
      await firefox.open(home);
      const links = await firefox.evaluate("return [...document.links].map((link) => link.href)");
      deepEqual(links.sort(), [`${home}posts/one/`, `${home}posts/two/`]);
      for (const url of [`${home}first/`, ...links]) await firefox.open(url);
      // The colour is from the sheet that has an integrity check, and a rewritten URL in it.
      const colour = "return getComputedStyle(document.querySelector('h1')).color";
      equal(await firefox.evaluate(colour), "rgb(1, 2, 3)");
      ok(await firefox.evaluate("return document.images[0].naturalWidth > 0"));
      ok(!firefox.hosts.has("blog.example"));

      // The same page, as it is stored, does ask for it.
      const stored = JSON.stringify((await server.request("/")).text);
      await firefox.evaluate(`document.body.innerHTML = ${stored}`);
      await until(() => firefox.hosts.has("blog.example"));
    },

    async "Firefox asks once for assets, and shows the same with tor.inline_styles"() {
      const prepare = ({ at }) =>
        run([
          "cp",
          "-rL",
          ...["tutorial", "_static"].map((name) => `${MANUAL}/${name}`),
          at("site"),
        ]);
      await using cleanup = new AsyncDisposableStack();
      const [plain, inlined] = await Promise.all([false, true].map(async (inlines) =>
        cleanup.use(
          await publish(network, STYLED, { prepare, settings: { "tor.inline_styles": inlines } }),
        )
      ));
      await using firefox = await startFirefox();
      const look = async ({ address }, path) => {
        firefox.asked = [];
        await firefox.open(`http://${address}${path}`);
        const sheets = firefox.asked.filter((target) => /\.css/.test(target));
        return { sheets, picture: await firefox.screenshot() };
      };
      for (const path of ["/tutorial/appetite.html", "/deep/page.html"]) {
        const [linked, within] = [await look(plain, path), await look(inlined, path)];
        ok(linked.sheets.length >= 4 && linked.sheets.length === new Set(linked.sheets).size);
        deepEqual(within.sheets, []);
        equal(within.picture, linked.picture);
      }
      equal(await firefox.evaluate("return getComputedStyle(document.body).color"), "rgb(0, 0, 9)");
      await look(plain, "/tutorial/whatnow.html");
      deepEqual(firefox.asked.filter((target) => target.includes("_static")), []);
    },
  };
}
