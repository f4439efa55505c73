/** Firefox as a visitor. */

import { deepEqual, equal, ok } from "../support/check.js";
import { Firefox } from "../support/firefox.js";
import { buildHugoSite } from "../support/hugo.js";
import { publish } from "../support/onion.js";
import { until } from "../support/system.js";

export function browsingScenarios(network) {
  const startFirefox = () => Firefox.start({ connect: (host) => network.visitor.connect(host) });
  return {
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
  };
}
