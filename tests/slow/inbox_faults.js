/** An inbox that is killed, that gets very large files, or that a newer age judges. */

import { Buffer } from "node:buffer";
import { deepEqual, equal, ok } from "../support/check.js";
import {
  formBody,
  MULTIPART,
  openedByAge,
  post,
  readersDesk,
  sealedFiles,
  serveInbox,
} from "../support/inbox.js";
import { Instance, onionhost } from "../support/program.js";
import { seeded } from "../support/random.js";
import { needing, run, sleep, tempFolder, treeOf } from "../support/system.js";

Deno.test(
  "kill -9 during 50 uploads loses none that got a receipt, and leaves no part",
  needing("age", "unzip"),
  async () => {
    using desk = await readersDesk();
    const random = seeded(9);
    const content = random.bytes(3_000_000);
    const start = () =>
      Instance.start(["--data-dir", desk.at("data")], [
        "--inbox",
        desk.recipient,
        "--no-tor",
        "--port=0",
      ]);
    const upload = (server, message) =>
      post(server, [["message", message], ["files", content, "a.bin"]], { path: "/" });
    const acknowledged = ["timing"];
    let tookMs;
    {
      await using server = await start();
      const startedAt = performance.now();
      await upload(server, "timing");
      tookMs = performance.now() - startedAt;
    }
    let cutCount = 0;
    for (let round = 0; round < 50; round++) {
      await using server = await start();
      const reply = upload(server, `${round}`).catch(() => undefined);
      await Promise.race([sleep(tookMs * random.below(200) / 100), reply]);
      await server.stop("SIGKILL");
      if ((await reply)?.status === 200) acknowledged.push(`${round}`);
      else cutCount++;
    }
    ok(cutCount > 0);
    await (await start()).stop();
    deepEqual(treeOf(desk.at("data/inbox")).filter((name) => !/^\w+\.zip\.age$/.test(name)), [
      "replies",
    ]);
    const stored = new Set();
    for (const sealed of sealedFiles(desk.at("data/inbox"))) {
      using opened = await openedByAge(sealed, desk.key);
      ok(Buffer.from(content).equals(Deno.readFileSync(opened.at("files/a.bin"))));
      stored.add(opened.read("message.txt"));
    }
    deepEqual(acknowledged.filter((message) => !stored.has(message)), []);
  },
);

Deno.test(
  "1 GB goes in within 200 MB of memory, while pages are served",
  needing("age", "unzip"),
  async () => {
    using desk = await readersDesk();
    await using server = await serveInbox(desk, { settings: { "inbox.max_mb": 5000 } });
    const piece = seeded(1).bytes(1_000_000);
    const [head, tail] = `${formBody([["files", "@", "large.bin"]])}`.split("@");
    using client = await server.connect();
    await client.ask("/drop", {
      method: "POST",
      headers: { ...MULTIPART, "transfer-encoding": "chunked" },
    });
    const send = (bytes) =>
      client.send(
        Buffer.concat([
          Buffer.from(`${bytes.length.toString(16)}\r\n`),
          Buffer.from(bytes),
          Buffer.from("\r\n"),
        ]),
      );
    await send(head);
    for (let count = 0; count < 1000; count++) {
      await send(piece);
      if (count % 100 === 0) equal((await server.request("/")).status, 200);
    }
    await send(tail);
    await send("");
    equal((await client.reply()).status, 200);
    const peakKilobytes =
      /VmHWM:\s+(\d+)/.exec(Deno.readTextFileSync(`/proc/${server.pid}/status`))[1];
    ok(peakKilobytes * 1024 < 200e6, `${peakKilobytes} kB`);
    // With no length given, its members are in ZIP64's form.
    using opened = await openedByAge(sealedFiles(server.folder.at("data/inbox"))[0], desk.key);
    equal(Deno.statSync(opened.at("files/large.bin")).size, 1e9);
  },
);

/** Debian 12's age is older than post-quantum keys, so `.ci/run` names one that has them. */
const NEW_AGE = Deno.env.get("NEW_AGE");

Deno.test("age and we read each other's post-quantum files", { ignore: !NEW_AGE }, async () => {
  using desk = await readersDesk("--post-quantum");
  await using server = await serveInbox(desk);
  await post(server, [["message", "Lasting"]]);
  using opened = await openedByAge(
    sealedFiles(server.folder.at("data/inbox"))[0],
    desk.key,
    NEW_AGE,
  );
  equal(opened.read("message.txt"), "Lasting");

  using theirs = tempFolder();
  await run([`${NEW_AGE}-keygen`, "-pq", "-o", theirs.at("key")]);
  await run([
    NEW_AGE,
    "-e",
    "-i",
    theirs.at("key"),
    "-o",
    theirs.at("a.zip.age"),
    opened.at("all.zip"),
  ]);
  await onionhost([
    "inbox",
    "open",
    "--identity",
    theirs.at("key"),
    "--from",
    theirs.path,
    "--output",
    theirs.at("out"),
  ], { check: true });
  equal(theirs.read(treeOf(theirs.path).find((path) => path.endsWith("message.txt"))), "Lasting");
});
