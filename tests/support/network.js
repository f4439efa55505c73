/** A private Tor network on loopback: three authorities and four relays, all the real tor. */

import { createHash } from "node:crypto";
import { join } from "node:path";
import { freePort, run, Started, until } from "./system.js";
import { Uplink } from "./uplink.js";

const COMMON = ["TestingTorNetwork 1", "AssumeReachable 1", "PathsNeededToBuildCircuits 0.25"];
const RELAY = [
  "Address 127.0.0.1",
  "SocksPort 0",
  "ExitRelay 0",
  "ServerDNSDetectHijacking 0",
  "ServerDNSResolvConfFile /dev/null",
];
const AUTHORITY = [
  "ContactInfo none",
  "AuthoritativeDirectory 1",
  "V3AuthoritativeDirectory 1",
  "TestingDirAuthVoteExit *",
  "TestingV3AuthInitialVotingInterval 5",
  "V3AuthVotingInterval 20",
  "TestingV3AuthInitialVoteDelay 2",
  "TestingV3AuthInitialDistDelay 2",
  "V3AuthVoteDelay 2",
  "V3AuthDistDelay 2",
  // Any relay may be chosen for any hop. Authorities are never measured, so they get a cap.
  "AuthDirFastGuarantee 1",
  "AuthDirVoteStableGuaranteeMinUptime 0",
  "AuthDirVoteStableGuaranteeMTBF 0",
  "ConsensusParams maxunmeasuredbw=1",
];

/** `TestingTorNetwork` shortens these, and the public network has them so. */
const PUBLIC_WAITS = [
  "TestingDirConnectionMaxStall 5 minutes",
  "ClientBootstrapConsensusAuthorityDownloadInitialDelay 6",
  "TestingClientMaxIntervalWithoutRequest 10 minutes",
];

export class TorNetwork {
  /** A file of the lines that join a tor to this network, and to no other. */
  torrc;
  lines;
  nodes = [];
  /** @type {Visitor} */
  visitor;
  #folder;
  #common;
  #started = [];

  /**
   * Resolves once a client has bootstrapped. That client is `network.visitor`. With `directories`,
   * that many more relays alone hold descriptors, and carry nothing else, so a test can kill them.
   */
  static async start({ directories = 0 } = {}) {
    const network = new TorNetwork();
    try {
      await network.launch(() => {}, directories);
      return network;
    } catch (error) {
      await network.stop();
      throw error;
    }
  }

  async launch(onProgress = (_step) => {}, directories = 0) {
    this.#folder = Deno.makeTempDirSync({ prefix: "tor-network-" });
    onProgress("making keys for three authorities and four relays");
    this.nodes = await Promise.all(
      Array.from({ length: 7 + directories }, (_, index) => this.#makeNode(index)),
    );
    this.directories = directories > 0 ? this.nodes.slice(7) : this.nodes;
    const listOf = (nodes) => nodes.map((node) => node.fingerprint).join();
    const votes = [
      `TestingDirAuthVoteHSDir ${listOf(this.directories)}`,
      "TestingDirAuthVoteHSDirIsStrict 1",
      // As on the public network, no client connects to an authority as its guard.
      `TestingDirAuthVoteGuard ${listOf(this.nodes.slice(3, 7))}`,
      "TestingDirAuthVoteGuardIsStrict 1",
      `V3BandwidthsFile ${this.#writeBandwidths()}`,
    ];
    this.#common = [...COMMON];
    if (directories > 0) this.#common.push(`ExcludeNodes ${listOf(this.directories)}`);
    this.lines = [...this.#common, ...this.nodes.filter((node) => node.v3).map(authorityLine)];
    this.torrc = join(this.#folder, "join.torrc");
    Deno.writeTextFileSync(this.torrc, this.lines.join("\n") + "\n");
    for (const node of this.nodes) {
      const own = [...RELAY, `Nickname ${node.name}`, `ORPort 127.0.0.1:${node.orPort}`];
      if (node.v3) own.push(...AUTHORITY, ...votes, `DirPort 127.0.0.1:${node.dirPort}`);
      node.tor = this.startTor(own, node.folder);
    }
    onProgress("waiting for the authorities to agree");
    await until(() => this.#knowsAllRelays(this.nodes[0]), { seconds: 150 });
    // A client whose guard cannot give it the whole directory backs off for minutes.
    await Promise.all(this.nodes.map((node) => this.#catchUp(node)));
    onProgress("connecting a visitor");
    this.visitor = await this.newVisitor();
  }

  /**
   * Equal weights. By their own reports, the first relay to carry traffic would have all the
   * weight, and a client with it as guard would choose it for the last hop too, and never build.
   */
  #writeBandwidths() {
    const path = join(this.#folder, "bandwidths");
    const lines = this.nodes.map(({ fingerprint }) => `node_id=$${fingerprint} bw=1\n`);
    Deno.writeTextFileSync(path, `${Math.floor(Date.now() / 1000)}\n${lines.join("")}`);
    return path;
  }

  async #makeNode(index) {
    const node = { name: `node${index}`, folder: this.newFolder(), orPort: freePort() };
    const keys = join(node.folder, "keys");
    Deno.mkdirSync(keys, { mode: 0o700 });
    if (index < 3) {
      node.dirPort = freePort();
      const args = ["--create-identity-key", "--passphrase-fd", "0", "-m", "12"];
      await run(["tor-gencert", ...args, "-a", `127.0.0.1:${node.dirPort}`], {
        cwd: keys,
        input: "\n",
      });
      node.v3 =
        /^fingerprint (\w+)/m.exec(Deno.readTextFileSync(join(keys, "authority_certificate")))[1];
    }
    await run([
      ...["tor", "--list-fingerprint", "--ignore-missing-torrc", "-f", join(keys, "none")],
      ...[
        "--defaults-torrc",
        join(keys, "none"),
        "--DisableNetwork",
        "1",
        "--ORPort",
        "127.0.0.1:1",
      ],
      ...["--DataDirectory", node.folder],
    ]);
    node.fingerprint = Deno.readTextFileSync(join(node.folder, "fingerprint")).trim().split(" ")[1];
    return node;
  }

  #knowsAllRelays({ folder }) {
    const read = (name) => {
      try {
        return Deno.readTextFileSync(join(folder, name));
      } catch {
        return "";
      }
    };
    const consensus = read("cached-microdesc-consensus");
    const count = (flag) => consensus.match(new RegExp(`^s .*${flag}`, "gm"))?.length;
    const held = (read("cached-microdescs") + read("cached-microdescs.new"))
      .replace(/^@.*\n/gm, "").split(/^(?=onion-key)/m)
      .map((text) => createHash("sha256").update(text).digest("base64"));
    return count("Running") === this.nodes.length && count("HSDir") === this.directories.length &&
      consensus.matchAll(/^m (\S+)/gm).every(([, digest]) => held.includes(`${digest}=`));
  }

  /** A relay that asked the authorities too early has backed off, and SIGHUP makes it ask again. */
  #catchUp(node) {
    return until(() => this.#knowsAllRelays(node) || node.tor.signal("SIGHUP"), {
      seconds: 150,
      every: 1000,
    });
  }

  /**
   * What a service needs to meet this network as it would the public one: it starts from fallback
   * relays, never talks to an authority, has the public waits, and sits behind `uplink`.
   */
  likePublic(lines = []) {
    const [authorities, relays] = [this.nodes.slice(0, 3), this.nodes.slice(3, 7)];
    const torrc = join(this.newFolder(), "torrc");
    const all = [
      ...this.#common,
      ...authorities.map((node) => authorityLine({ ...node, orPort: 1, dirPort: 1 })),
      "DirAuthorityFallbackRate 0",
      ...relays.map(({ orPort, fingerprint }) =>
        `FallbackDir 127.0.0.1:1 orport=${orPort} id=${fingerprint}`
      ),
      ...PUBLIC_WAITS,
      ...lines,
    ];
    Deno.writeTextFileSync(torrc, all.join("\n") + "\n");
    const uplink = new Uplink().setMode("open");
    const options = (settings) => ({ torrc, settings: { "tor.proxy": uplink.url, ...settings } });
    return { torrc, uplink, options, [Symbol.dispose]: () => uplink[Symbol.dispose]() };
  }

  newFolder() {
    return Deno.makeTempDirSync({ dir: this.#folder });
  }

  /** Starts one more tor on this network. It ends with the network, or with this process. */
  startTor(lines, folder = this.newFolder()) {
    const torrc = join(folder, "torrc");
    const own = [`DataDirectory ${folder}`, `__OwningControllerProcess ${Deno.pid}`];
    Deno.writeTextFileSync(torrc, [...this.lines, ...own, ...lines, ""].join("\n"));
    const tor = new Started(["tor", "-f", torrc, "--defaults-torrc", join(folder, "none")]);
    this.#started.push(tor);
    return Object.assign(tor, { torrc, folder });
  }

  /** A client with no memory of any service. `keys` are lines for `.auth_private` files. */
  async newVisitor({ keys = [] } = {}) {
    const [port, keyFolder] = [freePort(), this.newFolder()];
    keys.forEach((line, index) =>
      Deno.writeTextFileSync(join(keyFolder, `${index}.auth_private`), line)
    );
    const tor = this.startTor([`SocksPort 127.0.0.1:${port}`, `ClientOnionAuthDir ${keyFolder}`]);
    await tor.waitFor(/Bootstrapped 100%/, 150);
    return new Visitor(port, tor);
  }

  async stop() {
    await Promise.all(this.#started.map((tor) => tor.stop("SIGKILL")));
    if (this.#folder) Deno.removeSync(this.#folder, { recursive: true });
  }

  [Symbol.asyncDispose]() {
    return this.stop();
  }
}

function authorityLine({ name, orPort, dirPort, v3, fingerprint }) {
  return `DirAuthority ${name} orport=${orPort} no-v2 v3ident=${v3} 127.0.0.1:${dirPort} ${fingerprint}`;
}

class Visitor {
  constructor(socksPort, tor) {
    this.socksPort = socksPort;
    this.tor = tor;
  }

  /** Runs curl through this tor. Each `circuit` name gets a circuit of its own. */
  curl(args, { circuit = "main", seconds = 60 } = {}) {
    const proxy = [
      "--socks5-hostname",
      `127.0.0.1:${this.socksPort}`,
      "--proxy-user",
      `${circuit}:x`,
    ];
    return run(["curl", "-sS", "--noproxy", "", "--max-time", `${seconds}`, ...proxy, ...args], {
      check: false,
    });
  }

  /** Opens a stream to an onion. */
  async connect(address, circuit = "main", port = 80) {
    const socket = await Deno.connect({ hostname: "127.0.0.1", port: this.socksPort });
    const counted = (text) => [text.length, ...new TextEncoder().encode(text)];
    const steps = [[5, 1, 2], [1, ...counted(circuit), ...counted("x")], [
      5,
      1,
      0,
      3,
      ...counted(address),
      port >> 8,
      port & 255,
    ]];
    const reply = new Uint8Array(10);
    for (const step of steps) {
      await socket.write(Uint8Array.from(step));
      if (await socket.read(reply) === null) reply[1] = 1;
    }
    if (reply[1] === 0) return socket;
    socket.close();
    throw new Error(`tor answered the SOCKS request with ${reply[1]}`);
  }

  [Symbol.asyncDispose]() {
    return this.tor.stop("SIGKILL");
  }
}
