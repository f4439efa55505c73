/**
 * The standing problems that follow from the settings and the keys. A running instance and
 * `doctor` both take them from here.
 * @module
 */

import { dirname } from "node:path";
import { isLoopback, isPrivateAddress } from "../base/ip.ts";
import { homeFolder, isWithin, realPathOf } from "../base/paths.ts";
import { externalEndpoint } from "../net/external_listener.ts";
import { isExposed } from "../store/permissions.ts";
import type { StoredAccess } from "../store/service_folder.ts";
import { torifiedSystem } from "../tor/config/torified_systems.ts";
import type { Plan } from "../config/plan.ts";

export const PROBLEM_POLL_MS = 1000;
/** Of those in the site itself, so that a broken rule file does not drown the rest. */
export const MAX_SITE_PROBLEMS = 20;

const HOME_FOLDERS = /^(\/root|(\/var)?\/home(\/[^/]+)?|(\/|[a-z]:\\)Users([/\\][^/\\]+)?)$/i;

/** For a folder that is far more often a slip than a site. */
export function broadRootProblem({ siteRoot, kind: served }: Plan): string | undefined {
  if (served !== "folder") return undefined;
  const [root, home] = [realPathOf(siteRoot), homeFolder()];
  const kind = dirname(root) === root
    ? "the root of a disk"
    : HOME_FOLDERS.test(root) || (home && isWithin(realPathOf(home), root))
    ? "a home folder, or holds one"
    : undefined;
  return kind &&
    `"${siteRoot}" is ${kind}, so visitors can read your documents and all else in it. ` +
      "Serve a folder that holds the site alone";
}

export function* wideBindProblem({ settings }: Plan, isPrivate: boolean): Generator<string> {
  const bind = settings["server.bind"];
  if (settings["tor.onion_only"] || isLoopback(bind)) return;
  const remedy = "Use --onion-only, or bind to 127.0.0.1";
  if (isPrivate) {
    yield `The site is private on Tor, but other machines can read it with no key at ${bind}. ${remedy}`;
  } else if (settings["tor.enabled"] && !settings["tor.onion_location"]) {
    yield `Other machines can reach the same site at ${bind}, which links this machine to the ` +
      `onion. ${remedy}; if you mean to link them, set tor.onion_location = true`;
  }
}

export function* exposureProblems(plan: Plan, access: StoredAccess): Generator<string> {
  const { settings } = plan;
  yield* wideBindProblem(plan, access.private || settings["tor.private"]);
  if (settings["tor.private"] && !settings["tor.enabled"]) {
    yield "The site is set to be private, but that guards only the onion, and Tor is off. The " +
      "local side asks for no key. Turn Tor on, or drop --private";
  }
  yield* externalTorProblems(plan, access);
  if (settings["site.strip_metadata"] && plan.kind === "app") {
    yield "--strip-metadata cleans the files of a folder, and not what an app sends. Serve the " +
      "app's photos and videos with --serve, or drop the option";
  }
  const broadRoot = broadRootProblem(plan);
  if (broadRoot) yield broadRoot;
  for (const problem of access.problems) {
    yield `A client is shut out: ${problem}. Mend it, or see "onionhost clients list"`;
  }
}

const TOR_OVER_TOR = {
  Whonix: "Publish through the gateway's tor instead: start with --external-tor " +
    "10.152.152.11:8081 (this workstation's address), open that port in the workstation's " +
    "firewall, and add the lines that it prints to the gateway's torrc",
  Tails: "Its firewall also keeps a second tor from connecting directly. Use the OnionShare that " +
    "comes with Tails; or, as its administrator, start with --external-tor 127.0.0.1:8081, and " +
    "give the lines that it prints to the system's tor, and that port to its firewall",
};
let system: { name: ReturnType<typeof torifiedSystem> } | undefined;

function* externalTorProblems({ settings }: Plan, access: StoredAccess): Generator<string> {
  const place = settings["tor.external_listen"];
  if (place === undefined) {
    const { name } = system ??= { name: torifiedSystem() };
    if (!name || !settings["tor.enabled"]) return;
    return yield `This is ${name}, where onionhost's own tor runs Tor over Tor, which is slow and ` +
      `may be less safe. ${TOR_OVER_TOR[name]}`;
  }
  if (access.private) {
    yield "The site has clients, but the other tor does not know of them, so it is NOT private. " +
      'Authorize them in that tor, and then run "onionhost clients public"';
  }
  const hostname = externalEndpoint(place)?.hostname;
  if (hostname && !isPrivateAddress(hostname)) {
    yield `Whoever can reach ${place} gets the onion's site, which links this machine to it. ` +
      "Give --external-tor a private address that only the other tor can reach";
  }
}

/** A start closes the folder, so this is a disk that cannot, or a change since. */
export function* keyProblems({ data }: Plan): Generator<string> {
  if (!isExposed(data.keys)) return;
  yield `Other users can read "${data.keys}". Close it with chmod go-rwx, or move the data ` +
    "folder to a disk that keeps permissions";
}
