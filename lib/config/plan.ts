/**
 * What a start would do: the settings in force and the paths that follow. It changes nothing.
 * @module
 */

import { basename, dirname, join, resolve } from "node:path";
import type { SiteLocator } from "../base/advice.ts";
import { causeOf, FAILURE, Failure, quietly, SYSTEM_ERROR, UsageError } from "../base/errors.ts";
import { SILENT } from "../base/log.ts";
import { isPresent, isWithin, namesIn, realPathOf, statIfPresent } from "../base/paths.ts";
import { Resolver, type ResolverOptions, RULE_FILES } from "../files/resolver.ts";
import { hostAndPortOf, identityOf } from "../http/app_address.ts";
import { ProxyRoutes } from "../http/rules/proxy_routes.ts";
import { rotatedPaths } from "../observe/log_file.ts";
import { type DataFolder, REPLIES_FOLDER, stateHome } from "../store/data_folder.ts";
import { dataFolderPartAbove } from "../store/known_layouts.ts";
import { optionsFor } from "../store/known_sites.ts";
import { hasInbox, inboxRecipients } from "./inbox.ts";
import { loadSettings, type Override } from "./load.ts";
import { DEFAULTS, SETTING_KEYS, type Settings } from "./settings.ts";

/** What the command line asked for. */
export interface Launch {
  readonly data: DataFolder;
  /** The folder or file of `--serve`. Unset in managed mode, as `app` is. */
  readonly served?: string;
  /** The target of `--proxy-to`. */
  readonly app?: string;
  /** The address of `--mirror`. */
  readonly mirror?: string;
  /** `--inbox` is all that says what to serve, and there is no settings file. */
  readonly isInboxAlone?: boolean;
  /** What messages call a run of `share` or `receive`, which brings a mode of its own. */
  readonly job?: string;
  /** These stand in for the usual defaults. */
  readonly defaults?: Partial<Settings>;
  readonly downloads?: number;
  readonly stopAfterSecs?: number;
  /**
   * It is given at a reload, so that a file is never taken for a folder that has come in its place.
   */
  readonly kind?: Plan["kind"];
  /** The file of `--config`. */
  readonly configFile?: string;
  readonly overrides: readonly Override[];
  readonly isEphemeral: boolean;
}

/**
 * What the modes and the filters need. The library has this much, and none of the rest of a plan.
 */
export interface SitePlan {
  readonly settings: Settings;
  /** The files that are served, if any are. */
  readonly files: ResolverOptions | undefined;
  readonly data?: DataFolder;
}

export interface Plan extends Launch, SitePlan {
  readonly data: DataFolder;
  readonly warnings: readonly string[];
  /** What is served, beside any app or inbox. Only the first two have `files`. */
  readonly kind: "folder" | "file" | "app" | "inbox" | "job";
  readonly siteRoot: string;
  /** It is unset in one-shot mode. It need not exist yet. */
  readonly settingsFile: string | undefined;
}

export const DEFAULT_DATA_FOLDER = "onionhost-data";
/** `server.auto_port_fallback` tries this many more. */
export const FALLBACK_PORTS = 9;

export function isOneShot({ served, app, isInboxAlone, job }: Launch): boolean {
  return (served ?? app ?? job) !== undefined || isInboxAlone === true;
}

export function makePlan(launch: Launch): Plan {
  const { data, served, app, configFile, overrides } = launch;
  const settingsFile = isOneShot(launch)
    ? undefined
    : configFile ?? join(data.path, "settings.toml");
  // A misspelt --config must not start with the defaults, which publish the site.
  const file = configFile ?? (settingsFile && isPresent(settingsFile) ? settingsFile : undefined);
  const defaults = {
    ...(isOneShot(launch) &&
      { "site.directory": served ?? data.path, "site.enable_directory_listing": !!served }),
    ...(app && hostAndPortOf(app)?.port === DEFAULTS["server.port"] && { "server.port": 0 }),
    ...launch.defaults,
  };
  let loaded = loadSettings({ file, overrides, defaults });
  const following = defaultsThatFollow(launch, loaded.settings);
  if (Object.keys(following).length > 0) {
    loaded = loadSettings({ file, overrides, defaults: { ...defaults, ...following } });
  }
  // `-o` may give the mirrored app a rule of its own, with exceptions or a root to trust.
  const proxy = loaded.settings.proxy.map((rule) =>
    launch.mirror && identityOf(rule.to) === identityOf(app!)
      ? { as: launch.mirror, ...rule }
      : rule
  );
  return planFor({ ...launch, settingsFile, ...loaded, settings: { ...loaded.settings, proxy } });
}

/** Returns the plan that a data folder's own settings give, with no option beside them. */
export function storedPlanOf(data: DataFolder): Plan {
  return makePlan({ data, overrides: [], isEphemeral: false });
}

/** Returns the defaults that depend on other settings. */
function defaultsThatFollow({ data, mirror }: Launch, settings: Settings): Partial<Settings> {
  const isMirror = mirror || settings.proxy.some((rule) => rule.as);
  // Named sites run side by side, and only one of them can have the usual port.
  const usual = DEFAULTS["server.port"];
  const hasUsualPort = data.name && settings["server.port"] === usual;
  // An app that is down for a moment must not lose its port to us.
  const hasAppNearby = settings.proxy.some(({ to }) => {
    const port = hostAndPortOf(to)?.port ?? 0;
    return port >= usual && port <= usual + FALLBACK_PORTS;
  });
  return {
    ...(isMirror && { "server.csp_level": "contained" }),
    ...(hasUsualPort && !hasAppNearby && { "server.auto_port_fallback": true }),
  };
}

/** Adds the paths that follow from the settings. */
export function planFor(
  given: Omit<Plan, "siteRoot" | "kind" | "files"> & Partial<Pick<Plan, "kind">>,
): Plan {
  const siteRoot = resolve(given.data.path, given.settings["site.directory"]);
  const plan = {
    ...given,
    siteRoot,
    kind: given.kind ?? kindOf({ ...given, siteRoot }),
    files: undefined,
  };
  return hasFiles(plan) ? { ...plan, files: resolverOptions(plan) } : plan;
}

function kindOf(
  { data, served, app, job, isInboxAlone, settings, siteRoot }: Omit<Plan, "kind" | "files">,
): Plan["kind"] {
  if (job !== undefined) return "job";
  if (!served && siteRoot === data.path && (app || isInboxAlone)) return app ? "app" : "inbox";
  // An inbox needs no starter site beside it.
  const hasNoSite = settings["site.directory"] === DEFAULTS["site.directory"] &&
    !isPresent(siteRoot);
  if (hasInbox(settings) && hasNoSite && settings.proxy.length === 0) return "inbox";
  let isFile = false;
  quietly(
    SYSTEM_ERROR,
    () => isFile = (served ?? data.name) !== undefined && Deno.statSync(siteRoot).isFile,
  );
  return isFile ? "file" : "folder";
}

function hasFiles({ kind }: Pick<Plan, "kind">): boolean {
  return kind === "folder" || kind === "file";
}

/**
 * Returns a text that changes with whatever decides a site's answers, and so outdates its caches.
 */
export function contentKeyOf({ settings, files }: SitePlan): string {
  const ofContent = /^(site\.|redirects|headers|server\.(csp_|content_)|tor\.(asset_|inline_))/;
  const values = SETTING_KEYS.filter((key) => ofContent.test(key)).map((key) => settings[key]);
  const mirrored = settings.proxy.flatMap((rule) => rule.as ?? []);
  return JSON.stringify([files, values, settings.proxy.length > 0, hasInbox(settings), mirrored]);
}

/** What messages call the site. */
export function siteNameOf(plan: Plan): string {
  const { kind, app, job, data, siteRoot, settings } = plan;
  if (hasAppAlone(plan)) return settings.proxy.at(-1)!.to;
  return kind === "app" ? app! : kind === "inbox" ? data.inbox : job ?? siteRoot;
}

/** Whether a named site serves an app, with no file in the folder that each site has. */
export function hasAppAlone(plan: Plan): boolean {
  const { data, settings, siteRoot } = plan;
  const hasUsualFolder = settings["site.directory"] === DEFAULTS["site.directory"];
  if (!data.name || !hasUsualFolder || !hasFrontApp(plan)) return false;
  // The status asks this, and must still be given while the folder cannot be read.
  let isEmpty = false;
  quietly(SYSTEM_ERROR, () => isEmpty = namesIn(siteRoot).length === 0);
  return isEmpty;
}

/** A path from a setting, which starts at the data folder. */
export function pathIn<Path extends string | undefined>(
  { data }: Pick<Plan, "data">,
  path: Path,
): Path {
  return (path && resolve(data.path, path)) as Path;
}

/** Whether an app answers the front page, where no file does. */
export function hasFrontApp({ settings }: Plan): boolean {
  return new ProxyRoutes(settings.proxy).match("/") !== undefined;
}

/** Whether a start would write the starter site. */
export function needsStarterSite(plan: Plan): boolean {
  const { kind, data, settingsFile, settings, siteRoot } = plan;
  // A named site whose content has not been copied yet must not show another's at its address.
  return kind === "folder" && (!data.name || hasFrontApp(plan)) && settingsFile !== undefined &&
    settings["site.directory"] === DEFAULTS["site.directory"] &&
    !isPresent(siteRoot);
}

/** Throws unless the site's folder can be served without giving anything away. */
export function checkSiteRoot(plan: Plan): void {
  const { data, siteRoot, kind } = plan;
  if (kind === "job") {
    if (!hasInbox(plan.settings) && plan.settings.proxy.length === 0) return;
    throw new UsageError(
      "An inbox or an app needs a lasting site, and this one is a throwaway. Drop that setting.",
    );
  }
  if (
    plan.downloads !== undefined && kind !== "file" && (kind !== "folder" || isPresent(siteRoot))
  ) {
    throw new UsageError("--downloads counts one file. Give that file to --serve.");
  }
  if (plan.downloads !== undefined && !plan.settings["tor.enabled"]) {
    throw new UsageError("--downloads counts deliveries over the onion, and Tor is off. Drop one.");
  }
  inboxRecipients(plan);
  if (!hasFiles(plan)) return;
  if (needsStarterSite(plan) && isPresent(join(data.inbox, REPLIES_FOLDER))) {
    throw new Failure(
      `This address is an inbox's, and would get the starter site in place of its form. Give --inbox again, or put a site in "${siteRoot}".`,
    );
  }
  const root = realPathOf(siteRoot);
  for (
    const part of [data.keys, data.runtime, ...hasInbox(plan.settings) ? [data.inbox] : []].map(
      realPathOf,
    )
  ) {
    // A folder that was given to --serve may hold these parts, which are then hidden.
    if (isWithin(root, part) || (!isOneShot(plan) && !data.name && isWithin(part, root))) {
      throw new Failure(
        `Cannot serve "${siteRoot}": that would expose "${part}". Keep the site in a folder of its own.`,
      );
    }
  }
  checkLogFile(plan);
  if (kind === "file") checkFile(plan);
  else if (needsStarterSite(plan)) return;
  else if (data.name && !isPresent(siteRoot)) {
    throw new Failure(
      `The site "${data.name}" has no folder at "${siteRoot}". Put it there, or change site.directory in "${plan.settingsFile}".`,
    );
  } else checkFolder(siteRoot);
}

function checkFile(plan: Plan): void {
  const refuse = (why: string): Failure => new Failure(`Cannot serve "${plan.siteRoot}": ${why}`);
  try {
    Deno.openSync(plan.siteRoot).close();
  } catch (error) {
    throw refuse(`${causeOf(error)}. Check the path and its permissions.`);
  }
  const resolver = new Resolver(resolverOptions(plan), SILENT);
  const root = resolver.root();
  if (root && resolver.child(root, basename(plan.siteRoot)).kind === "file") return;
  throw refuse("it is an onion's key, or among a data folder's secrets. Name another file.");
}

export function resolverOptions(plan: Plan): ResolverOptions {
  const { kind, siteRoot, settings } = plan;
  const secretPaths = secretPathsOf(plan);
  if (kind === "file") {
    // The owner has named this very file, be it a link or a dotfile.
    const only = [basename(siteRoot)];
    const directory = dirname(siteRoot);
    return { directory, only, secretPaths, exposeDotfiles: true, followSymlinks: true };
  }
  return {
    directory: siteRoot,
    secretPaths,
    hidesScripts: settings.proxy.length > 0,
    exposeDotfiles: settings["site.expose_dotfiles"],
    followSymlinks: settings["site.follow_symlinks"],
  };
}

/** The log is added to and renamed, which would ruin any file that has another use. */
function checkLogFile(plan: Plan): void {
  const { data, settings, settingsFile, siteRoot } = plan;
  const log = realPathOf(pathIn(plan, settings["logging.file"]));
  const files = [
    settingsFile,
    "settings.toml",
    "runtime/logs/access.log",
    ...(["tor.torrc", "tor.binary", "tor.control_password_file", "tls.acme.ca_file"] as const).map((
      key,
    ) => settings[key]),
    settings["tls.manual_cert.cert_path"],
    settings["tls.manual_cert.key_path"],
    ...Object.values(RULE_FILES).map((name) => join(siteRoot, name)),
    ...["lock", "served", "served-id", "control.json"].map((name) => join(data.runtime, name)),
    ...["tor", "service", "sockets", "self-check", "gateway"].map((name) =>
      join(data.runtime, name)
    ),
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
    if (!info) throw refuse("there is no such folder or file. Create it, or check the path.");
    if (info.isFile) {
      throw refuse(
        "it is a file, not a folder. Put it in a new folder of its own, and serve that.",
      );
    }
    if (!info.isDirectory) {
      throw refuse("it is a pipe, socket or device. Save the content in a file, and serve that.");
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
function secretPathsOf(plan: Plan): string[] {
  const { data, settings, settingsFile } = plan;
  const log = settings["logging.file"];
  const named = [
    settingsFile,
    log,
    ...rotatedPaths(log),
    settings["tor.torrc"],
    settings["tor.control_password_file"],
    settings["tls.manual_cert.key_path"],
    settings["tls.acme.cache_dir"],
  ];
  const paths = [data.keys, data.runtime, join(data.path, "settings.toml")];
  // In a data folder that never had an inbox, a folder of that name is the owner's own.
  if (hasInbox(settings) || isPresent(join(data.inbox, REPLIES_FOLDER))) paths.push(data.inbox);
  quietly(
    FAILURE,
    () =>
      paths.push(...["sites", "known", "named", "removed"].map((name) => join(stateHome(), name))),
  );
  const root = realPathOf(plan.siteRoot);
  return [...paths, ...named.flatMap((path) => pathIn(plan, path) ?? [])]
    .filter((path) => !isWithin(root, realPathOf(path)));
}

/** How the commands find this site. */
export function locatorOf(launch: Launch): SiteLocator {
  return { options: optionsFor(launch), configFile: launch.configFile };
}
