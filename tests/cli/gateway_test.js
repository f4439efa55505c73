/** What `gateway` and `fetch --output` refuse or print without any network. */

import { deepEqual, equal, failed, match } from "../support/check.js";
import { onionhost } from "../support/program.js";
import { needing, run, tempFolder, treeOf } from "../support/system.js";

Deno.test("--print-rules writes nothing, and nft accepts the rules", needing("nft"), async () => {
  using folder = tempFolder();
  const gateway = (...args) => onionhost(["gateway", ...args], { cwd: folder.path });
  const { code, stdout } = await gateway("--print-rules", "4321", "--trans-port", "1234");
  equal(code, 0);
  match(stdout, /skuid 4321 .* redirect to :1234$/m);
  await run(["unshare", "-rn", "/usr/sbin/nft", "-c", "-f", "-"], { input: stdout });
  match((await gateway("--print-rules", "root")).stderr, /root can undo/);
  failed(await gateway("--print-rules", 'a" accept #'), 1, /no user/);
  failed(await gateway("--dns-port", "70000"), 2, /from 1 to 65535/);
  failed(await gateway("--socks-port", "9040"), 2, /the same/);
  deepEqual(treeOf(folder.path), []);
});

Deno.test("a download that cannot be right is refused before tor starts", async () => {
  using folder = tempFolder({ mine: "mine" });
  const fetch = (...args) =>
    onionhost(["fetch", "http://a.example/", "-o", 'tor.binary="/no/tor"', ...args], {
      cwd: folder.path,
    });
  failed(await fetch("--output", "mine"), 1, /never overwritten/);
  failed(await fetch("--output", "no/file"), 1, /no such folder/);
  failed(await fetch("--output", "a", "--circuits", "0"), 2, /from 1 to 16/);
  failed(await fetch("--output", "a", "--sha256", "abc"), 2, /64 hex digits/);
  failed(await fetch("--sha256", "0".repeat(64)), 2, /needs --output/);
  deepEqual([treeOf(folder.path), folder.read("mine")], [["mine"], "mine"]);
});
