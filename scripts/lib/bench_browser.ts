/** How long a visitor waits: Firefox over the private Tor network, slowed to the public one's pace. */

import type { Status } from "../../lib/observe/status.ts";
import { Firefox } from "../../tests/support/firefox.js";
import { TorNetwork } from "../../tests/support/network.js";
import { Instance, settingsToArgs } from "../../tests/support/program.js";
import { seeded } from "../../tests/support/random.js";
import { slowCircuit } from "../../tests/support/slow_circuit.js";
import { run, sleep, tempFolder, until } from "../../tests/support/system.js";
import { figure, interleaved, median, PYTHON_DOCS, report, withSpread } from "./measuring.ts";
import { startServer } from "./servers.ts";

const CIRCUIT = { roundTripMs: 500, bytesPerSecond: 500_000 };
const ROUNDS = 3;
const READING_MS = 4000;
const FONT = "/usr/share/fonts/truetype/dejavu/DejaVuSerif.ttf";
const MANUAL_PAGES = ["classes", "errors", "modules", "stdlib"].map((name) =>
  `/tutorial/${name}.html`
);

interface Load {
  readonly seconds: number;
  readonly requests: number;
  readonly kilobytes: number;
  readonly headKilobytes: number;
}

/** These are medians. The second has `tor.inline_styles`, and the third `tor.inline_assets`. */
type Waits = [ours: number, styles: number, assets: number, nginx: number, caddy: number];

export async function browser(): Promise<void> {
  await using network = await TorNetwork.start();
  const manual = await compare(network, {
    name: "Python's manual",
    root: PYTHON_DOCS,
    pages: MANUAL_PAGES,
  });
  const [ours, styles, assets, nginx] = manual.first;
  report.target("the first page, times nginx", { value: ours / nginx, below: 0.95 });
  report.target("the same with tor.inline_styles", { value: styles / nginx, below: 0.75 });
  report.target("the same with tor.inline_assets", { value: assets / nginx, below: 0.35 });
  checkLaterPages(manual.later);

  using blog = tempFolder(await blogFiles());
  // nginx sends this date, and a browser guesses from it how long to keep a file.
  await run(["find", blog.path, "-exec", "touch", "-d", "last month", "{}", "+"]);
  const { first, later } = await compare(network, {
    name: "a blog",
    root: blog.path,
    pages: ["/", "/1.html", "/2.html", "/3.html"],
  });
  report.target("the first page with tor.inline_assets", {
    value: first[2] / first[3],
    below: 0.6,
  });
  checkLaterPages(later);
}

function checkLaterPages([ours, , assets, nginx]: Waits): void {
  report.target("later pages, times nginx", { value: ours / nginx, below: 1.1 });
  report.target("the same with tor.inline_assets", { value: assets / nginx, below: 1.1 });
}

/** One site on both of its ports: a page of 40 thumbnails, and one of text alone. */
export async function gallery(): Promise<void> {
  await using network = await TorNetwork.start();
  await using cleanup = new AsyncDisposableStack();
  const head = '<!doctype html><link rel=icon href="data:,">';
  const site = cleanup.use(tempFolder({ "text.html": `${head}<p>Text` }));
  let html = head;
  for (let index = 0; index < 40; index++) {
    site.write(`${index}.png`, await picture(index + 1, 100));
    html += `<img src=${index}.png>`;
  }
  site.write("index.html", html);
  const settings = { "tor.https": true };
  const address = await publishOurs(network, { root: site.path, settings, cleanup });
  for (const [name, page] of [["40 thumbnails", "/"], ["text alone", "/text.html"]] as const) {
    const visits = await interleaved(
      ["http", "https"],
      (scheme) => browse(network, { address, scheme, pages: [page] }),
      ROUNDS,
    );
    const seconds = visits.map((rounds) => rounds.map(([load]) => load!.seconds));
    report.row(`${name}: HTTP, HTTPS, s`, ...seconds.map(withSpread));
  }
}

/** Returns a square of noise, which no coding can shrink. */
async function picture(seed: number, size: number): Promise<Uint8Array> {
  const args = `-v error -f rawvideo -pix_fmt gray -s ${size}x${size} -i - -f image2 -c png -`;
  const input = seeded(seed).bytes(size * size);
  return (await run(["ffmpeg", ...args.split(" ")], { input } as object)).bytes;
}

async function blogFiles(): Promise<Record<string, string | Uint8Array>> {
  const prose = Deno.readTextFileSync(`${PYTHON_DOCS}/_sources/tutorial/classes.rst.txt`)
    .replace(/[<&]/g, "");
  const page = (index: number): string =>
    `<!doctype html><meta charset=utf-8><title>Post ${index}</title><link rel=icon href="data:,">` +
    `<link rel=stylesheet href=/style.css><img src=/logo.png><h1>Post ${index}</h1>` +
    `<img src=/${index}.png><p>${prose.slice(index * 8000, (index + 1) * 8000)}`;
  const files: Record<string, string | Uint8Array> = {
    "style.css": "@font-face { font-family: Text; src: url(text.ttf) }\n" +
      `${Deno.readTextFileSync(`${PYTHON_DOCS}/_static/basic.css`)}body { font-family: Text }\n`,
    "text.ttf": Deno.readFileSync(FONT),
    "logo.png": await picture(9, 64),
  };
  for (const index of [0, 1, 2, 3]) {
    files[`${index || "index"}.html`] = page(index);
    files[`${index}.png`] = await picture(index + 1, 220);
  }
  return files;
}

async function compare(
  network: TorNetwork,
  { name, root, pages }: { name: string; root: string; pages: readonly string[] },
): Promise<{ first: Waits; later: Waits }> {
  await using cleanup = new AsyncDisposableStack();
  const addresses = await Promise.all([
    ...[{}, { "tor.inline_styles": true }, { "tor.inline_assets": true }].map((settings) =>
      publishOurs(network, { root, settings, cleanup })
    ),
    publishPeer(network, { root, name: "nginx", cleanup }),
    publishPeer(network, { root, name: "caddy", cleanup }),
  ]);
  const visits = await interleaved(
    addresses,
    (address) => browse(network, { address, pages }),
    ROUNDS,
  );
  const rows = (label: string, pick: (loads: Load[]) => Load[]): Waits => {
    const samples = visits.map((rounds) => rounds.flatMap(pick));
    const column = (key: keyof Load): number[][] =>
      samples.map((loads) => loads.map((load) => load[key]));
    const medians = (key: keyof Load): string[] => column(key).map(median).map(figure);
    report.row(`${name}, ${label}, s`, ...column("seconds").map(withSpread));
    report.row("  requests", ...medians("requests"));
    report.row("  kB", ...medians("kilobytes"));
    report.row("  kB of that in headers", ...medians("headKilobytes"));
    return column("seconds").map(median) as Waits;
  };
  return {
    first: rows("the first page", (loads) => loads.slice(0, 1)),
    later: rows("later pages", (loads) => loads.slice(1)),
  };
}

interface Publication {
  readonly root: string;
  readonly cleanup: AsyncDisposableStack;
}

async function publishOurs(
  network: TorNetwork,
  { root, settings, cleanup }: Publication & { settings: object },
): Promise<string> {
  const where = ["--serve", root, "--data-dir", cleanup.use(tempFolder()).path];
  // Debian links two of the manual's scripts from elsewhere, which the peers follow too.
  const all = { "site.follow_symlinks": true, ...settings };
  const server = cleanup.use(
    await Instance.start(where, [
      "--port=0",
      "--torrc",
      network.torrc,
      ...settingsToArgs(all),
    ]),
  );
  const { tor } = await server.statusWhen(
    ({ tor, site, cache }: Status) =>
      tor.state === "ready" && site.findings !== null && cache.compressing === 0,
    300,
  );
  return tor.address;
}

async function publishPeer(
  network: TorNetwork,
  { root, name, cleanup }: Publication & { name: "nginx" | "caddy" },
): Promise<string> {
  const { port } = cleanup.use(await startServer(name, { root }));
  const folder = `${network.newFolder()}/service`;
  cleanup.use(
    network.startTor([
      "SocksPort 0",
      `HiddenServiceDir ${folder}`,
      `HiddenServicePort 80 127.0.0.1:${port}`,
    ]),
  );
  return (await until(() => Deno.readTextFile(`${folder}/hostname`).catch(() => {}))).trim();
}

/** A new browser each time. The circuit is built beforehand, since that is the same for any server. */
async function browse(
  network: TorNetwork,
  { address, pages, scheme = "http" }: {
    address: string;
    pages: readonly string[];
    scheme?: string;
  },
): Promise<Load[]> {
  const connect = (host: string, port = 80): Promise<Deno.Conn> =>
    network.visitor.connect(host, "main", port);
  (await until(() => connect(address).catch(() => {}), { seconds: 120, every: 2000 })).close();
  await using firefox = await Firefox.start(slowCircuit(connect, CIRCUIT));
  await firefox.open("about:blank");
  await sleep(3000);
  const loads: Load[] = [];
  for (const page of pages) {
    [firefox.asked, firefox.received, firefox.headBytes] = [[], 0, 0];
    await (loads.length === 0
      ? firefox.open(`${scheme}://${address}${page}`)
      : firefox.follow(page));
    const { loadEventStart, responseStatus } = await firefox.evaluate(
      'return performance.getEntriesByType("navigation")[0].toJSON()',
    );
    if (responseStatus !== 200) throw new Error(`${page} was answered with ${responseStatus}`);
    await sleep(READING_MS);
    loads.push({
      seconds: loadEventStart / 1000,
      requests: firefox.asked.length,
      kilobytes: firefox.received / 1000,
      headKilobytes: firefox.headBytes / 1000,
    });
  }
  return loads;
}
