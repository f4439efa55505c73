/**
 * What a start would do: the settings in force and the paths that follow. It changes nothing.
 * @module
 */

import { join, resolve } from "node:path";
import type { SiteLocator } from "../base/advice.ts";
import { causeOf, Failure, quietly } from "../base/errors.ts";
import { isPresent, isWithin, realPathOf, statIfPresent } from "../base/paths.ts";
import { loadSettings, type Override } from "../config/load.ts";
import { DEFAULTS, type Settings } from "../config/settings.ts";
import { rotatedPaths } from "../observe/log_file.ts";
import { RULE_FILES } from "../site/paths/resolver.ts";
import { type DataFolder, stateHome } from "../store/data_folder.ts";
import { dataFolderPartAbove } from "../store/known_layouts.ts";
import { optionsFor } from "../store/known_sites.ts";

/** What the command line asked for. */
export interface Launch {
  readonly data: DataFolder;
  /** The folder of `--serve`. Unset in managed mode. */
  readonly served?: string;
  /** The file of `--config`. */
  readonly configFile?: string;
  readonly overrides: readonly Override[];
  readonly isEphemeral: boolean;
}

export interface Plan extends Launch {
  readonly settings: Settings;
  readonly warnings: readonly string[];
  readonly siteRoot: string;
  /** Unset in one-shot mode. It need not exist yet. */
  readonly settingsFile: string | undefined;
}

export const DEFAULT_DATA_FOLDER = "onionhost-data";

export function makePlan(launch: Launch): Plan {
  const { data, served, configFile, overrides } = launch;
  const settingsFile = served === undefined
    ? configFile ?? join(data.path, "settings.toml")
    : undefined;
  // A misspelt --config must not start with the defaults, which publish the site.
  const file = configFile ?? (settingsFile && isPresent(settingsFile) ? settingsFile : undefined);
  const defaults = served === undefined
    ? {}
    : { "site.directory": served, "site.enable_directory_listing": true };
  const { settings, warnings } = loadSettings({ file, overrides, defaults });
  return {
    ...launch,
    settings,
    warnings,
    settingsFile,
    siteRoot: resolve(data.path, settings["site.directory"]),
  };
}

/** A path from a setting, which starts at the data folder. */
export function pathIn<Path extends string | undefined>(
  { data }: Pick<Plan, "data">,
  path: Path,
): Path {
  return (path && resolve(data.path, path)) as Path;
}

/** Whether a start would write the starter site. */
export function needsStarterSite({ served, settings, siteRoot }: Plan): boolean {
  return served === undefined && settings["site.directory"] === DEFAULTS["site.directory"] &&
    !isPresent(siteRoot);
}

/** Throws unless the site's folder can be served without giving anything away. */
export function checkSiteRoot(plan: Plan): void {
  const { data, siteRoot, served } = plan;
  const root = realPathOf(siteRoot);
  for (const part of [data.keys, data.runtime].map(realPathOf)) {
    // One-shot mode serves the folder that was named, and hides these parts within it.
    if (isWithin(root, part) || (served === undefined && isWithin(part, root))) {
      throw new Failure(
        `Cannot serve "${siteRoot}": that would expose "${part}". Keep the site in a folder of its own.`,
      );
    }
  }
  checkLogFile(plan);
  if (!needsStarterSite(plan)) checkFolder(siteRoot);
}

/** The log is added to and renamed, which would ruin any file that has another use. */
function checkLogFile(plan: Plan): void {
  const { data, settings, settingsFile, siteRoot } = plan;
  const log = realPathOf(pathIn(plan, settings["logging.file"]));
  const files = [
    settingsFile,
    "settings.toml",
    "runtime/logs/access.log",
    ...(["tor.torrc", "tor.binary", "tls.acme.ca_file"] as const).map((key) => settings[key]),
    settings["tls.manual_cert.cert_path"],
    settings["tls.manual_cert.key_path"],
    ...Object.values(RULE_FILES).map((name) => join(siteRoot, name)),
    ...["lock", "served", "served-id", "control.json"].map((name) => join(data.runtime, name)),
    ...["tor", "service", "sockets", "self-check"].map((name) => join(data.runtime, name)),
    data.keys,
    settings["tls.acme.cache_dir"],
  ];
  const isPage = isWithin(log, realPathOf(siteRoot)) && statIfPresent(log) &&
    !/\.(log|jsonl?|txt)$|[/\\][^./\\]+$/i.test(log);
  const taken = isPage
    ? log
    : files.flatMap((path) => pathIn(plan, path) ?? []).find((path) =>
      isWithin(log, realPathOf(path))
    );
  if (!taken) return;
  throw new Failure(
    `logging.file would write into "${taken}", and could damage it. Put the log under runtime/logs.`,
  );
}

export function checkFolder(path: string): void {
  const refuse = (why: string): Failure => new Failure(`Cannot serve "${path}": ${why}`);
  try {
    const info = statIfPresent(path);
    if (!info) throw refuse("there is no such folder. Create it, or check the path.");
    if (!info.isDirectory) {
      throw refuse(
        "it is a file, not a folder. Put it in a new folder of its own, and serve that.",
      );
    }
    Deno.statSync(`${path}/.`);
    const part = dataFolderPartAbove(realPathOf(path));
    if (part) {
      throw refuse(
        `"${part}" holds a data folder's secrets. Keep the site in a folder of its own.`,
      );
    }
  } catch (error) {
    throw error instanceof Failure ? error : refuse(`${causeOf(error)}. Check its permissions.`);
  }
}

/** The files and folders that must never be served, even where they lie in the site. */
export function secretPathsOf(plan: Plan): string[] {
  const { data, settings, settingsFile } = plan;
  const log = settings["logging.file"];
  const named = [
    settingsFile,
    log,
    ...rotatedPaths(log),
    settings["tor.torrc"],
    settings["tls.manual_cert.key_path"],
    settings["tls.acme.cache_dir"],
  ];
  const paths = [data.keys, data.runtime, join(data.path, "settings.toml")];
  quietly(() => paths.push(join(stateHome(), "sites"), join(stateHome(), "known")));
  const root = realPathOf(plan.siteRoot);
  return [...paths, ...named.flatMap((path) => pathIn(plan, path) ?? [])]
    .filter((path) => !isWithin(root, realPathOf(path)));
}

/** How the commands find this site. */
export function locatorOf(launch: Launch): SiteLocator {
  return { options: optionsFor(launch), configFile: launch.configFile };
}
