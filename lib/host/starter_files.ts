/** What a first start writes into the data folder. @module */

import { join } from "node:path";
import type { Log } from "../base/log.ts";
import { statIfPresent } from "../base/paths.ts";
import { starterSettings } from "../config/describe.ts";
import { hasFrontApp, needsStarterSite, type Plan } from "../config/plan.ts";
import { reliedOnSettings } from "../config/protections.ts";
import { STARTER_SITE } from "../modes/folder/starter.ts";
import { REPLIES_FOLDER } from "../store/data_folder.ts";
import { makePrivateFolder, writeFileAtomically, writeFolderAtomically } from "../store/files.ts";

export function writeStarterFiles(plan: Plan, log: Log): void {
  const { settingsFile, siteRoot } = plan;
  // A new file in place of a lost one would pass for the owner's own edit of the protections.
  if (settingsFile && !statIfPresent(settingsFile) && !reliedOnSettings(plan)) {
    writeFileAtomically(settingsFile, starterSettings());
    log.info(`Wrote the settings to "${settingsFile}"`);
  }
  if (plan.kind === "inbox") makePrivateFolder(join(plan.data.inbox, REPLIES_FOLDER));
  if (!needsStarterSite(plan)) return;
  // The starter's front page would win over an app's.
  writeFolderAtomically(siteRoot, hasFrontApp(plan) ? new Map() : STARTER_SITE);
}
