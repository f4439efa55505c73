/** Leads a command that names a folder or an app to the named site that has taken it over. @module */

import { basename, join } from "node:path";
import { fromLatin1, utf8 } from "../base/bytes.ts";
import { FAILURE, Failure, quietly } from "../base/errors.ts";
import { isPresent, realPathOf } from "../base/paths.ts";
import { readSmallFile } from "../base/text_file.ts";
import { type Launch, type Plan, storedPlanOf } from "../config/plan.ts";
import { DEFAULTS } from "../config/settings.ts";
import { identityOf } from "../http/app_address.ts";
import { hasIdentity } from "../store/identities.ts";
import { stateFolder } from "../store/known_sites.ts";
import { namedSite, namedSiteAt, namedSites } from "../store/named_sites.ts";
import { type Invocation, launchOf } from "./arguments.ts";
import { tell } from "./output.ts";

export function leadToNamedSite(given: Invocation): Invocation {
  const { command, options } = given;
  if (options.has("site") && command !== "sites restore") namedSite(options.get("site")!);
  const namesContent = (["serve", "proxy-to", "mirror"] as const).some((name) => options.has(name));
  if (!namesContent || command === "sites add" || options.has("ephemeral")) return given;
  const launch = launchOf(given);
  const sites = sitesMeantBy(launch);
  if (sites.length === 0) return warnOfMovedFolders(launch), given;

  const what = launch.served ?? launch.app;
  const { data } = sites[0]!;
  if (sites.length > 1 || !servesAllOf(launch, sites[0]!)) {
    const choices = sites.map((site) => `--site ${site.data.name}`).join(" or ");
    throw new Failure(
      `This command leads to a named site, whose settings say what is served. Use ${choices}.`,
    );
  }
  tell(`"${what}" is the site "${data.name}" now, so this is as --site ${data.name}.`);
  const kept = options.entries().filter(([name]) =>
    !/^(serve|proxy-to|mirror|data-dir)$/.test(name)
  );
  return { ...given, options: new Map(kept).set("site", data.name!), isRedirected: true };
}

function sitesMeantBy(launch: Launch): Plan[] {
  if (launch.data.isImplied) return hasIdentity(launch.data) ? [] : namedSitesOf(launch);
  const data = stateFolder() && namedSiteAt(launch.data);
  return data ? [storedPlanOf(data)] : [];
}

function servesAllOf({ served, app, mirror }: Launch, { settings, siteRoot }: Plan): boolean {
  const hasApp = settings.proxy.some(({ to, as }) =>
    app && isSameApp(to, app) && (!mirror || as === mirror)
  );
  return (!app || hasApp) && (!served || realPathOf(siteRoot) === realPathOf(served));
}

/** A folder that is about to get a new address may be a named site's, after a move. */
function warnOfMovedFolders({ data, served }: Launch): void {
  if (!served || !data.isImplied || hasIdentity(data) || !stateFolder()) return;
  for (const site of namedSites()) {
    quietly(FAILURE, () => {
      const { settings, siteRoot } = storedPlanOf(site);
      if (settings["site.directory"] === DEFAULTS["site.directory"] || isPresent(siteRoot)) return;
      tell(
        `Warning: the site "${site.name}" has lost its folder "${siteRoot}". If this is that ` +
          `folder, change site.directory in "${
            join(site.path, "settings.toml")
          }" to keep the address.`,
      );
    });
  }
}

/**
 * Returns the named sites that serve this folder, or with no folder this app. It throws if one has
 * settings that do not load and may mean it, since a new address would then stand in for that one.
 */
export function namedSitesOf({ served, app }: Launch): Plan[] {
  if (!stateFolder()) return [];
  return namedSites().flatMap((data) => {
    let plan: Plan;
    try {
      plan = storedPlanOf(data);
    } catch (error) {
      let text = "";
      quietly(FAILURE, () => text = fromLatin1(readSmallFile(join(data.path, "settings.toml"))));
      if (text.includes(fromLatin1(utf8(served ? basename(served) : app!)))) throw error;
      return [];
    }
    const { settings, siteRoot } = plan;
    const isMeant = served
      ? realPathOf(siteRoot) === realPathOf(served)
      : settings["site.directory"] === DEFAULTS["site.directory"] &&
        settings.proxy.some(({ to }) => isSameApp(to, app!));
    return isMeant ? [plan] : [];
  });
}

export function isSameApp(left: string, right: string): boolean {
  return identityOf(left) === identityOf(right);
}
