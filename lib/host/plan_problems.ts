/**
 * The standing problems that follow from the settings and the data folder. A running instance and
 * `doctor` both take them from here.
 * @module
 */

import { dirname } from "node:path";
import { causeOf } from "../base/errors.ts";
import { isLoopback } from "../base/ip.ts";
import { exposure, type Problem, problem } from "../base/part.ts";
import { homeFolder, isWithin, realPathOf, statIfPresent } from "../base/paths.ts";
import type { Plan } from "../config/plan.ts";
import { describeDropped, droppedProtections } from "../config/protections.ts";
import { backendKindOf } from "../publish/backends.ts";
import { loadAccess } from "../store/clients.ts";
import type { DataFolder } from "../store/data_folder.ts";
import { freeBytesAt } from "../store/files.ts";
import { isExposed } from "../store/permissions.ts";
import type { StoredAccess } from "../store/service_folder.ts";
const HOME_FOLDERS = /^(\/root|(\/var)?\/home(\/[^/]+)?|(\/|[a-z]:\\)Users([/\\][^/\\]+)?)$/i;
/** tor's files and the logs need at least this much room to be written again. */
const MIN_FREE_BYTES = 1024 * 1024;

/** `isPrivate` is whether the onion shuts visitors out now, where a running backend can tell. */
export function* planProblems(plan: Plan, isPrivate?: boolean): Generator<Problem> {
  const { settings, data } = plan;
  let access: StoredAccess = { private: false, clients: [], problems: [] };
  try {
    access = loadAccess(data);
    yield* dataFolderProblems(data);
  } catch (error) {
    yield problem(
      "data-folder",
      `Cannot read the data folder "${data.path}": ${causeOf(error)}. Put it back, or check its ` +
        "permissions. Until then, who may visit stays as it was",
    );
  }
  yield* wideBindProblems(plan, (isPrivate ?? access.private) || settings["tor.private"]);
  if (settings["tor.private"] && !settings["tor.enabled"]) {
    yield exposure(
      "private-without-tor",
      "The site is set to be private, but that guards only the onion, and Tor is off. The " +
        "local side asks for no key. Turn Tor on, or drop --private",
    );
  }
  yield* backendKindOf(settings)?.problems(plan, access) ?? [];
  const dropped = droppedProtections(plan);
  if (dropped.length > 0) {
    const remedy = dropped.every(({ settings_file }) => settings_file)
      ? "Start it with those settings again"
      : 'Start it as "onionhost list" shows';
    yield exposure(
      "protection-dropped",
      `${describeDropped(dropped)}. ${remedy}, or accept the change: start it once with --yes`,
    );
  }
  const broadRoot = broadRootProblem(plan);
  if (broadRoot) yield broadRoot;
  for (const why of access.problems) {
    yield problem(
      "client",
      `A client is shut out: ${why}. Mend it, or see "onionhost clients list"`,
    );
  }
}

/** Such a folder is far more often a slip than a site. */
export function broadRootProblem({ siteRoot, kind }: Plan): Problem | undefined {
  if (kind !== "folder") return undefined;
  const root = realPathOf(siteRoot);
  const home = homeFolder();
  const what = dirname(root) === root
    ? "the root of a disk"
    : HOME_FOLDERS.test(root) || (home && isWithin(realPathOf(home), root))
    ? "a home folder, or holds one"
    : undefined;
  return what && exposure(
    "broad-root",
    `"${siteRoot}" is ${what}, so visitors can read your documents and all else in it. ` +
      "Serve a folder that holds the site alone",
  );
}

export function* wideBindProblems({ settings }: Plan, isPrivate: boolean): Generator<Problem> {
  const bind = settings["server.bind"];
  if (settings["tor.onion_only"] || isLoopback(bind)) return;
  const remedy = "Use --onion-only, or bind to 127.0.0.1";
  if (isPrivate) {
    yield exposure(
      "wide-bind",
      `The site is private on Tor, but other machines can read it with no key at ${bind}. ${remedy}`,
    );
  } else if (settings["tor.enabled"] && !settings["tor.onion_location"]) {
    yield exposure(
      "wide-bind",
      `Other machines can reach the same site at ${bind}, which links this machine to the ` +
        `onion. ${remedy}; if you mean to link them, set tor.onion_location = true`,
    );
  }
}

function* dataFolderProblems(data: DataFolder): Generator<Problem> {
  if (!statIfPresent(data.runtime)) return;
  // A start closes the folder, so this is a disk that cannot, or a change since.
  if (isExposed(data.keys)) {
    yield exposure(
      "keys-readable",
      `Other users can read "${data.keys}". Close it with chmod go-rwx, or move the data ` +
        "folder to a disk that keeps permissions",
    );
  }
  if (freeBytesAt(data.runtime) < MIN_FREE_BYTES) {
    yield problem(
      "disk-full",
      `The disk of "${data.path}" is full, so tor's state, the logs and new clients cannot be ` +
        "saved. Free some space",
    );
  }
}
