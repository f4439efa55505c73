/** `onionhost list`, and how every other command says which site it acts on. @module */

import { commandLine } from "../base/advice.ts";
import { quietly } from "../base/errors.ts";
import { realPathOf, statIfPresent } from "../base/paths.ts";
import { askInstance } from "../host/admin_socket.ts";
import { DEFAULT_DATA_FOLDER, type Launch, makePlan } from "../host/plan.ts";
import type { Status } from "../observe/status.ts";
import { DataFolder } from "../store/data_folder.ts";
import { peekIdentity } from "../store/identities.ts";
import { type KnownSite, knownSites, optionsFor } from "../store/known_sites.ts";
import { type Invocation, wordsOf } from "./arguments.ts";
import { print, printJson, tell } from "./output.ts";

interface Sighting extends KnownSite {
  readonly status: Status | undefined;
  /** It runs, even if it is suspended and gives no status. */
  readonly isRunning: boolean;
}

/** Another site's instance that is suspended must not hold this command up. */
const GLANCE_MS = 2000;

async function sight(site: KnownSite): Promise<Sighting> {
  const status = await askInstance(site.data, "status", GLANCE_MS).catch(() => null);
  return { ...site, status: status ?? undefined, isRunning: status !== undefined };
}

/** With the managed folders at hand, which an earlier release may have made with no note. */
function allSites(): KnownSite[] {
  const sites = knownSites();
  for (const path of [DEFAULT_DATA_FOLDER, Deno.env.get("ONIONHOST_DATA_DIR")]) {
    quietly(() => {
      const data = new DataFolder(path || DEFAULT_DATA_FOLDER);
      const isNew = !sites.some((site) => isSame(site.data, data));
      if (isNew && statIfPresent(data.keys)) sites.push({ data });
    });
  }
  return sites;
}

function isSame(left: DataFolder, right: DataFolder): boolean {
  return realPathOf(left.path) === realPathOf(right.path);
}

function directoryOf(site: KnownSite & Partial<Launch & Sighting>): string {
  let directory = site.status?.site.directory ?? site.served;
  quietly(() => directory ??= makePlan({ overrides: [], isEphemeral: false, ...site }).siteRoot);
  return directory ?? site.data.path;
}

/** The folders that are being served now. */
export async function runningDirectories(): Promise<string[]> {
  const sightings = await Promise.all(allSites().map(sight));
  return sightings.filter(({ isRunning }) => isRunning).map(directoryOf);
}

export async function list({ options }: Invocation): Promise<number> {
  const rows = await Promise.all(
    allSites().map(async (known) => {
      const site = await sight(known);
      const stored = await peekIdentity(site.data).catch(() => undefined);
      return {
        served: site.served ?? null,
        data_dir: site.data.path,
        address: site.status?.tor.address ?? stored?.identity?.address ?? null,
        running: site.isRunning,
        directory: directoryOf(site),
        options: optionsFor(site),
      };
    }),
  );
  rows.sort((left, right) =>
    Number(right.running) - Number(left.running) || (left.directory < right.directory ? -1 : 1)
  );
  if (options.has("json")) return printJson(rows), 0;
  if (rows.length === 0) tell('There is no site yet. Start one with "onionhost --serve DIR".');
  for (const { directory, running, address, options } of rows) {
    print(`${directory}  ${running ? "running" : "not running"}`);
    print(
      `  ${address ?? "no address"}\n  ${
        commandLine([running ? "status" : "", ...options].filter(Boolean))
      }`,
    );
  }
  return 0;
}

/**
 * Says which site a command is about to act on. An idle one beside one that runs is most often a
 * forgotten `--serve`, so then it also gives the command for each that runs.
 */
export async function announceSite(invocation: Invocation, launch: Launch): Promise<void> {
  const sites = allSites();
  const served = launch.served ?? sites.find(({ data }) => isSame(data, launch.data))?.served;
  const own = await sight({ ...launch, served });
  // `status` names a running site itself.
  if (invocation.command === "status" && own.isRunning) return;
  const state = own.isRunning ? "running" : "not running";
  tell(`Site: ${directoryOf(own)} (${state}; data folder ${launch.data.path})`);
  if (own.isRunning) return;

  const others = sites.filter(({ data }) => !isSame(data, launch.data));
  for (const other of await Promise.all(others.map(sight))) {
    if (!other.isRunning) continue;
    tell(
      `Warning: another site is running, ${directoryOf(other)}, and this command does not act ` +
        `on it. For that site, run:\n  ${
          commandLine([...wordsOf(invocation), ...optionsFor(other)])
        }`,
    );
  }
}
