/** From the command line to an exit code. @module */

import { causeOf, Failure, UsageError } from "../base/errors.ts";
import { shortenAddresses } from "../base/text.ts";
import { locatorOf } from "../host/plan.ts";
import { address } from "./address.ts";
import { type Invocation, launchOf, parseArguments } from "./arguments.ts";
import { audit } from "./audit.ts";
import { clientsAdd, clientsList, clientsPublic, clientsRemove } from "./clients.ts";
import { completions } from "./completions.ts";
import { doctor } from "./doctor.ts";
import { fetchUrl } from "./fetch.ts";
import { helpText } from "./help.ts";
import { reload, status, stop } from "./instance.ts";
import { keysDestroy, keysExport, keysImport, keysList, keysNew, keysVerify } from "./keys.ts";
import { adviseFor, print, tell } from "./output.ts";
import { announceSite, list, rememberedFolder } from "./sites.ts";
import { start } from "./start.ts";
import type { CommandName } from "./table.ts";

const HANDLERS: Record<CommandName, (invocation: Invocation) => number | Promise<number>> = {
  "": start,
  list,
  status,
  reload,
  stop,
  doctor,
  audit,
  address,
  "keys new": keysNew,
  "keys import": keysImport,
  "keys export": keysExport,
  "keys list": keysList,
  "keys verify": keysVerify,
  "keys destroy": keysDestroy,
  "clients add": clientsAdd,
  "clients list": clientsList,
  "clients remove": clientsRemove,
  "clients public": clientsPublic,
  fetch: fetchUrl,
  completions,
};

export async function run(args: readonly string[]): Promise<number> {
  let isStart = true;
  try {
    const parsed = parseArguments(args);
    if ("helpFor" in parsed) return print(helpText(parsed.helpFor)), 0;
    isStart = parsed.command === "";
    const invocation = actsOnSite(parsed) ? await locateSite(parsed) : parsed;
    return await HANDLERS[invocation.command](invocation);
  } catch (error) {
    if (!(error instanceof Failure) && !isOfTheSystem(error)) throw error;
    const message = error instanceof Failure
      ? error.message
      : `${(error as Error).message}. Check that path and its permissions.`;
    // What a start says goes to a log.
    tell(`onionhost: ${isStart ? shortenAddresses(message) : message}`);
    return error instanceof UsageError ? 2 : 1;
  }
}

/** Names the site, and fills in a `--serve` that its data folder implies. */
async function locateSite(given: Invocation): Promise<Invocation> {
  const folder = given.options.has("serve") ? undefined : rememberedFolder(launchOf(given));
  const isStart = given.command === "";
  const invocation = folder && !isStart
    ? { ...given, options: new Map(given.options).set("serve", folder) }
    : given;
  const launch = launchOf(invocation);
  adviseFor(locatorOf(launch));
  if (!isStart) await announceSite(invocation, launch);
  else if (folder) {
    tell(
      `Warning: this data folder last served ${folder}. With no --serve, its address gets another site.`,
    );
  }
  return invocation;
}

function actsOnSite({ command, operand, options }: Invocation): boolean {
  const isAboutAFolder = command === "audit" && operand !== undefined;
  return !["list", "fetch", "completions"].includes(command) && !isAboutAFolder &&
    !options.has("version");
}

/** The system's refusals are no bugs of ours, so they get no stack trace either. */
function isOfTheSystem(error: unknown): boolean {
  return error instanceof Deno.errors.NotCapable ||
    (error instanceof Error && causeOf(error) !== error.message);
}
