/** The checks of `doctor`, none of which leaves a change behind. @module */

import { dirname, join } from "node:path";
import { causeOf, Failure } from "../base/errors.ts";
import { hostAndPort } from "../base/ip.ts";
import { logTo, SILENT } from "../base/log.ts";
import { statIfPresent } from "../base/paths.ts";
import { counted } from "../base/text.ts";
import { indexNames, Resolver } from "../files/resolver.ts";
import { readRules } from "../files/rule_files.ts";
import { fileProblem, isSuspect } from "../files/suspect_files.ts";
import { walkSite } from "../files/walk.ts";
import { namesOf } from "../http/target.ts";
import { Folder, type FolderOptions } from "../modes/folder/folder.ts";
import { policyReplacements } from "../modes/folder/rule_problems.ts";
import { listenTcp, type TcpEndpoint } from "../net/listen.ts";
import { SECRET_FILE } from "../onion/tor_key.ts";
import { loadAccess } from "../store/clients.ts";
import type { DataFolder } from "../store/data_folder.ts";
import {
  adoptableKeys,
  checkNoneWasMeant,
  identityFolder,
  loadIdentity,
} from "../store/identities.ts";
import { readKeyAt } from "../store/import.ts";
import { describePredecessor } from "../store/moved_sites.ts";
import { isExposed, probeFile } from "../store/permissions.ts";
import { checkBackend, whyNotPublishable } from "../tor/config/service_config.ts";

/** The message of a WARN or a FAIL has the remedy in it. */
export type Outcome = readonly [status: "PASS" | "WARN" | "FAIL", message: string];

export interface Check {
  readonly name: string;
  readonly status: Outcome[0];
  readonly message: string;
}

/** How long to look for links that leave the site. */
const WALK_MS = 2000;

/** Runs one group of checks. What it throws is a FAIL, as it would be for a start. */
export async function runChecks(
  name: string,
  outcomes: () => Iterable<Outcome> | AsyncIterable<Outcome>,
): Promise<Check[]> {
  const checks: Check[] = [];
  try {
    for await (const [status, message] of outcomes()) checks.push({ name, status, message });
  } catch (error) {
    const lines = (error instanceof Failure ? error.message : causeOf(error)).split("\n");
    checks.push(...lines.map((message): Check => ({ name, status: "FAIL", message })));
  }
  return checks;
}

export function* checkDataFolder(data: DataFolder): Generator<Outcome> {
  data.check();
  for (const folder of [data.keys, data.runtime]) checkWritable(folder);
  yield [
    "PASS",
    statIfPresent(data.path)
      ? `"${data.path}" is safe for keys`
      : `a start will create "${data.path}"`,
  ];
  for (
    const path of [data.keys, data.runtime, join(identityFolder(data), SECRET_FILE)].filter(
      isExposed,
    )
  ) {
    yield ["WARN", `other users can read "${path}". A start closes it, as does chmod go-rwx`];
  }
}

/** Throws unless `path`, or the folder that it would be made in, can be written. */
export function checkWritable(path: string): void {
  let present = path;
  while (!statIfPresent(present)) present = dirname(present);
  if (present !== path && !Deno.statSync(present).isDirectory) {
    throw new Failure(
      `Cannot create "${path}": "${present}" is a file. Move it, or name another folder.`,
    );
  }
  const isFile = !Deno.statSync(present).isDirectory;
  if (isFile ? canAppendTo(present) : probeFile(present) !== undefined) return;
  throw new Failure(
    `Cannot write to "${present}". Change its permissions, or name another folder.`,
  );
}

function canAppendTo(file: string): boolean {
  try {
    Deno.openSync(file, { append: true }).close();
    return true;
  } catch {
    return false;
  }
}

export async function* checkSite(
  options: FolderOptions,
  hasFrontApp: boolean,
): AsyncGenerator<Outcome> {
  const resolver = new Resolver(options, SILENT);
  const root = resolver.root()!;
  const has = (path: string): boolean => resolver.find(root, namesOf(path)).kind === "file";
  const index = indexNames(options).find(has);
  if (hasFrontApp) {
    const front = index
      ? `its ${index} goes before the app's front page`
      : "the app has the front page";
    yield ["PASS", `"${options.directory}" is served, and ${front}`];
  } else if (index) yield ["PASS", `"${options.directory}" has its ${index}`];
  else if (options.listings && !resolver.isEmpty(root)) {
    yield ["PASS", `"${options.directory}" has no index, and will be listed`];
  } else {
    yield [
      "WARN",
      `"${options.directory}" has no ${options.indexFile}, so there is no front page. Add one`,
    ];
  }

  const folder = new Folder(options, {
    log: SILENT,
    rules: () => undefined,
    preview: () => undefined,
    hasFile: () => false,
  });
  for (const { text } of folder.problems()) yield ["WARN", text];
  for (const note of policyReplacements(readRules(root.path, options))) yield ["WARN", note];

  const refusals: string[] = [];
  const log = logTo((_level, message) => refusals.push(message));
  for await (const { path } of walkSite({ ...options, log }, AbortSignal.timeout(WALK_MS))) {
    const problem = isSuspect(path) && fileProblem(root.path, path);
    if (problem) yield ["WARN", problem.text];
  }
  for (const refusal of refusals.slice(0, 5)) yield ["WARN", refusal];
}

/** `ownPorts` are those that the running instance has. */
export function* checkPort(endpoint: TcpEndpoint, ownPorts: readonly number[]): Generator<Outcome> {
  const address = hostAndPort(endpoint.hostname, endpoint.port);
  if (ownPorts.includes(endpoint.port)) {
    return yield ["PASS", `${address} is held by the running instance`];
  }
  using listener = listenTcp(endpoint);
  const { port } = listener.addr;
  if (endpoint.port === 0) yield ["PASS", `a free port on ${endpoint.hostname} will be picked`];
  else {
    yield [
      "PASS",
      port === endpoint.port
        ? `${address} is free`
        : `${address} is taken, and port ${port} will be used`,
    ];
  }
}

export async function* checkKey(
  data: DataFolder,
  frontend: string | undefined,
): AsyncGenerator<Outcome> {
  const identity = loadIdentity(data);
  const [adoptable] = adoptableKeys(data);
  if (identity) checkBackend(identity, frontend);
  // Reports get pasted into forums, so they hold no more of the address than logs do.
  if (identity) yield ["PASS", `the key for ${identity.address.slice(0, 8)}... is whole`];
  else if (adoptable) {
    await readKeyAt(adoptable);
    yield ["PASS", `a start will adopt RustHost's key from "${adoptable}"`];
  } else {
    const predecessors = checkNoneWasMeant(data);
    yield ["PASS", "a start will make a new address"];
    for (const predecessor of predecessors) yield ["WARN", describePredecessor(predecessor)];
  }
}

export function* checkClients(
  data: DataFolder,
  wishes: { isPrivate: boolean; makesFirstClient: boolean; frontend: string | undefined },
): Generator<Outcome> {
  const access = loadAccess(data);
  if (!access.private && !wishes.isPrivate) return;
  if (!access.private && wishes.makesFirstClient) {
    return yield ["PASS", "a start will make the first visitor's key, and show it once"];
  }
  const obstacle = whyNotPublishable({ ...access, private: true }, wishes.frontend);
  yield obstacle
    ? ["FAIL", obstacle]
    : ["PASS", `the site is private, with ${counted(access.clients.length, "client")}`];
}
