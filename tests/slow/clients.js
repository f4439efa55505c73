/** Real clients and real site generators: `deno task test:slow`. */

import { deepEqual, equal, match, ok } from "../support/check.js";
import { buildHugoSite } from "../support/hugo.js";
import { serve } from "../support/program.js";
import { needing, run, tempFolder, treeOf } from "../support/system.js";

const NO_PROXY = { no_proxy: "*", NO_PROXY: "*", http_proxy: "", HTTP_PROXY: "" };
const shell = (folder, script) =>
  run(["sh", "-ec", script], { cwd: folder.path, env: { ...NO_PROXY, HOME: folder.path } });

Deno.test(
  "apt takes a package from a flat repository",
  needing("apt-get", "dpkg-scanpackages"),
  async () => {
    await using server = await serve({ "apt/": "" });
    const { folder } = server;
    folder.write(
      "p/DEBIAN/control",
      "Package: hi\nVersion: 1:1+a~b\nArchitecture: all\nMaintainer: x\nDescription: x\n",
    );
    folder.write("sources.list", `deb [trusted=yes] ${server.url}/apt ./\n`);
    folder.write(
      "apt.conf",
      `Dir "${folder.at("root")}"; Dir::Etc::sourcelist "${folder.at("sources.list")}";
    Dir::State::status "/dev/null"; APT::Sandbox::User "root"; Acquire::http::Proxy "DIRECT";`,
    );
    await shell(
      folder,
      `chmod 755 p/DEBIAN; dpkg-deb -b p site/apt; (cd site/apt; dpkg-scanpackages . | gzip >Packages.gz)
    mkdir -p root/var/lib/apt/lists/partial root/var/cache/apt/archives/partial got; cd got
    export APT_CONFIG=../apt.conf; apt-get update --error-on=any; apt-get download hi; cmp *.deb ../site/apt/*.deb`,
    );
    match(server.stderr, /GET \/apt\/\.\/Packages\.gz" 200/);
  },
);

Deno.test("git clones over plain HTTP", needing("git"), async () => {
  await using server = await serve({});
  await shell(
    server.folder,
    `git init -q work; cd work; echo one >a; git add a; git -c user.name=a -c user.email=a@a.test commit -qm a
    cd ..; git clone -q --bare work site/a.git; git -C site/a.git repack -qad; git -C site/a.git update-server-info
    git clone -q ${server.url}/a.git copy`,
  );
  equal(server.folder.read("copy/a"), "one\n");
});

/** wget exits with a failure if any link or asset is missing. */
async function mirror(server) {
  using copy = tempFolder();
  await shell(copy, `wget -q -mkp -nH ${server.url}/`);
  return treeOf(copy.path);
}

Deno.test(
  "wget mirrors a Hugo site, and its mirror can be served",
  needing("wget", "hugo"),
  async () => {
    await using server = await serve({}, { prepare: ({ at }) => buildHugoSite(at("site"), "/") });
    const names = await mirror(server);
    ok(
      ["posts/one/index.html", "index.xml", "css/plain.css?ver=6.1"].every((name) =>
        names.includes(name)
      ),
      `${names}`,
    );
    const hashed = names.find((name) => /main\.\w{64}\.css/.test(name));
    match((await server.request(`/${hashed}`)).headers["cache-control"], /immutable/);
    equal((await server.request("/index.xml")).headers["cache-control"], "no-cache");

    await using second = await serve({}, {
      prepare: (folder) => shell(folder, `cd site; wget -q -mkp -nH ${server.url}/`),
    });
    const [, link] = /href="([^"]*plain[^"]*)"/.exec((await second.request("/")).text);
    match((await second.request(`/${link}`)).headers["content-type"], /^text\/css/);
  },
);

Deno.test(
  "wget finds every page and asset of an MkDocs site",
  needing("wget", "mkdocs"),
  async () => {
    await using server = await serve({}, {
      prepare(folder) {
        folder.write("mkdocs.yml", "site_name: A\ntheme: {name: mkdocs, highlightjs: false}\n");
        folder.write("docs/index.md", "# Home\n[next](café.md)");
        folder.write("docs/café.md", "# Next");
        return shell(folder, "mkdocs build -q; cp -rL site copy; rm -r site; mv copy site");
      },
    });
    ok((await mirror(server)).includes("café/index.html"));
    const sitemap = (await server.request("/sitemap.xml.gz")).headers;
    deepEqual([sitemap["content-type"], sitemap["content-encoding"]], [
      "application/gzip",
      undefined,
    ]);
  },
);
