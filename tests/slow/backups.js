/** `keys export --encrypt` and its import, held to Debian's age and tar; `clients keygen`. */

import { Secret } from "../../lib/base/secret.ts";
import { generateClientKey } from "../../lib/mod.ts";
import { publicKeyOf } from "../../lib/onion/client_key.ts";
import { decrypt, encrypt } from "../../lib/formats/age/passphrase.ts";
import { readTar, writeTar } from "../../lib/formats/tar.ts";
import { deepEqual, doesNotMatch, equal, failed, match, ok, throws } from "../support/check.js";
import { onionhost, PROGRAM } from "../support/program.js";
import { seeded } from "../support/random.js";
import { exists, needing, run, tempFolder, treeOf } from "../support/system.js";
import { Pane } from "../support/tmux.js";

const PASSPHRASE = "räksmörgås and a space";

/** age reads a passphrase from a terminal alone. */
async function age(...args) {
  await using pane = await Pane.open(["age", ...args], { folder: tempFolder() });
  for (const question of args.includes("-p") ? [/Enter pass/, /Confirm pass/] : [/Enter pass/]) {
    await pane.waitFor(question);
    await pane.press(PASSPHRASE, "Enter");
  }
  match(await pane.waitFor(/exit \d/), /exit 0/);
}

async function siteWithClient() {
  const folder = tempFolder({ pass: `\ufeff${PASSPHRASE}\r\n`, wrong: "other\n", empty: "\n" });
  const on = (data) => (...args) => onionhost([...args, "--data-dir", folder.at(data)]);
  const address = (await on("data")("keys", "new")).stdout;
  await on("data")("clients", "add", "ann");
  const withPass = (name = "pass") => ["--passphrase-file", folder.at(name)];
  return Object.assign(folder, { on, address, withPass });
}

Deno.test("age and tar open our backup, and we open theirs", needing("age", "tmux"), async () => {
  using folder = await siteWithClient();
  const { at, on, address, withPass } = folder;
  const before = treeOf(folder.path);
  equal(
    (await on("data")("keys", "export", at("ours.age"), "--encrypt", ...withPass())).stdout,
    address,
  );
  deepEqual(treeOf(folder.path).filter((name) => !before.includes(name)), ["ours.age"]);
  await age("-d", "-o", at("ours.tar"), at("ours.age"));
  folder.write("opened/", "");
  equal((await run(["tar", "-xf", at("ours.tar"), "-C", at("opened")])).stderr, "");
  await run(["diff", "-r", at("opened"), at("data/keys/onion")]);

  // A whole data folder, with a retired key in it, over several chunks.
  await on("other")("keys", "new");
  await run(["cp", "-r", at("other/keys/onion"), at("data/keys/retired")]);
  folder.write(`data/site/${"long".repeat(40)}`, seeded(1).bytes(200_000));
  await run(["tar", "-czf", at("theirs.tgz"), "-C", folder.path, "./data"]);
  await age("-p", "-a", "-o", at("theirs.age"), at("theirs.tgz"));
  for (const name of ["ours", "theirs"]) {
    const { stdout, stderr } = await on(`from-${name}`)(
      "keys",
      "import",
      at(`${name}.age`),
      ...withPass(),
    );
    equal(stdout, address, stderr);
    await run(["diff", "-r", at(`from-${name}/keys/onion`), at("data/keys/onion")]);
  }
});

Deno.test("a wrong passphrase, a cut file or an absurd work factor writes nothing", async () => {
  using folder = await siteWithClient();
  const { at, on, withPass } = folder;
  const exporting = (name, ...args) => on("data")("keys", "export", at(name), ...args);
  await exporting("a.age", "--encrypt", ...withPass());
  const whole = Deno.readFileSync(at("a.age"));
  const importing = (bytes, ...args) => {
    folder.write("b.age", bytes);
    return on("new")("keys", "import", at("b.age"), ...args);
  };
  failed(await importing(whole, ...withPass("wrong")), 1, /passphrase is wrong. Try again.\n$/);
  failed(await importing(whole), 1, /--passphrase-file/);
  for (const length of [40, whole.length - 1]) {
    failed(await importing(whole.subarray(0, length), ...withPass()), 1, /cut short/);
  }
  const header = new TextDecoder().decode(whole.subarray(0, 150));
  failed(await importing(header.replace(" 18\n", " 40\n"), ...withPass()), 1, /work factor of 40/);
  failed(await importing(header.replace("scrypt", "X25519"), ...withPass()), 1, /to a key/);
  ok(!exists(at("new")));

  failed(await exporting("a.age", "--encrypt", ...withPass()), 1, /something is there/);
  failed(await exporting("c", ...withPass()), 2, /needs --encrypt/);
  failed(await exporting("c", "--encrypt", ...withPass("empty")), 1, /is empty/);
  ok(!exists(at("c")));
  deepEqual(Deno.readFileSync(at("a.age")), whole);
  const fromPipe = ["--encrypt", "--passphrase-file", "-", "--data-dir", at("data")];
  const short = await onionhost(["keys", "export", at("d.age"), ...fromPipe], { input: "other\n" });
  match(short.stderr, /so short a passphrase/);
  const restored = await onionhost(["keys", "import", at("d.age"), ...withPass("wrong")], {
    cwd: folder.path,
  });
  equal(restored.stdout, folder.address);
  match(restored.stderr, /with --serve or --proxy-to, import with that too/);
  match((await exporting("clear.age")).stderr, /NOT encrypted/);
});

Deno.test("the passphrase is asked twice, and is not shown", needing("tmux"), async () => {
  using folder = await siteWithClient();
  const { at, on, address, withPass } = folder;
  for (
    const [second, outcome] of [["slip", /differ[^]*exit 1\s+icanon/], [
      PASSPHRASE,
      /exit 0\s+icanon/,
    ]]
  ) {
    ok(!exists(at("a.age")));
    const command = [
      ...PROGRAM,
      "keys",
      "export",
      at("a.age"),
      "--encrypt",
      "--data-dir",
      at("data"),
    ];
    await using pane = await Pane.open(command, { folder: tempFolder() });
    await pane.waitFor(/Passphrase:/);
    await pane.press(`${PASSPHRASE}é`, "BSpace", "Enter");
    await pane.waitFor(/again:/);
    await pane.press(second, "Enter");
    doesNotMatch(await pane.waitFor(outcome), /a space/);
  }
  equal((await on("new")("keys", "import", at("a.age"), ...withPass())).stdout, address);
});

Deno.test("a file that is cut at the end of a chunk is refused", () => {
  const [plain, passphrase] = [seeded(2).bytes(2 * 65_536), new Secret("a")];
  const sealed = encrypt(plain, passphrase);
  deepEqual(decrypt(sealed, () => passphrase), plain);
  throws(() => decrypt(sealed.subarray(0, -65_552), () => passphrase), /cut short/);
});

Deno.test("long names pass between tar and us, in each of its formats", async () => {
  const names = [`clients/${"é".repeat(60)}.auth`, `${"a".repeat(90)}/${"b".repeat(90)}`];
  using folder = tempFolder({
    "out/": "",
    "a.tar": writeTar(new Map(names.map((name) => [name, name]))),
  });
  await run(["tar", "-xf", "a.tar", "-C", "out"], { cwd: folder.path });
  for (const [format, kept] of [["gnu", names], ["pax", names], ["ustar", names.slice(1)]]) {
    const { bytes } = await run(["tar", `--format=${format}`, "-cC", folder.at("out"), ...kept]);
    const read = [...readTar(bytes)].map((
      [name, content],
    ) => [name, new TextDecoder().decode(content)]);
    deepEqual(read, kept.map((name) => [name, name]));
    throws(() => readTar(bytes.subarray(0, 600)), /cut short/);
  }
});

Deno.test("a visitor's own pair matches, and only its public half is on standard output", async () => {
  using folder = tempFolder();
  const { stdout, stderr } = await onionhost(["clients", "keygen"], { cwd: folder.path });
  equal(stdout, `descriptor:x25519:${await publicKeyOf(/^[A-Z2-7]{52}$/m.exec(stderr)[0])}\n`);
  deepEqual(treeOf(folder.path), []);
  const { publicKey, privateKey } = await generateClientKey();
  equal(await publicKeyOf(privateKey), publicKey);
});
