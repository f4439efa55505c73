/** From the command line to an exit code. @module */

import { causeOf, Failure, UsageError } from "../base/errors.ts";
import { shortenAddresses } from "../base/text.ts";
import { VERSION } from "../base/version.ts";
import { locatorOf } from "../config/plan.ts";
import { type Invocation, launchOf, parseArguments } from "./arguments.ts";
import { leadToNamedSite } from "./old_commands.ts";
import { adviseFor, print, tell } from "./output.ts";
import { announceSite, list, rememberedSite } from "./sites.ts";
import type { CommandName } from "./table.ts";

type Handler = (invocation: Invocation) => number | Promise<number>;

/** Loads a command's code only when it runs. */
function from<Name extends string>(
  load: () => Promise<Record<NoInfer<Name>, Handler>>,
  name: Name,
): Handler {
  return async (invocation) => (await load())[name](invocation);
}

const HANDLERS: Record<CommandName, Handler> = {
  "": from(() => import("./start.ts"), "start"),
  "share": from(() => import("./share.ts"), "share"),
  "receive": from(() => import("./receive.ts"), "receive"),
  "inbox keygen": from(() => import("./inbox.ts"), "inboxKeygen"),
  "inbox list": from(() => import("./inbox.ts"), "inboxList"),
  "inbox open": from(() => import("./inbox_open.ts"), "inboxOpen"),
  "inbox reply": from(() => import("./inbox.ts"), "inboxReply"),
  "sites add": from(() => import("./named_sites.ts"), "sitesAdd"),
  "sites remove": from(() => import("./named_sites.ts"), "sitesRemove"),
  "sites backup": from(() => import("./site_backups.ts"), "sitesBackup"),
  "sites restore": from(() => import("./site_backups.ts"), "sitesRestore"),
  "sites unit": from(() => import("./site_unit.ts"), "sitesUnit"),
  "status": from(() => import("./instance.ts"), "status"),
  "reload": from(() => import("./instance.ts"), "reload"),
  "stop": from(() => import("./instance.ts"), "stop"),
  "doctor": from(() => import("./doctor.ts"), "doctor"),
  "audit": from(() => import("./audit.ts"), "audit"),
  "clean": from(() => import("./clean.ts"), "clean"),
  "address": from(() => import("./address.ts"), "address"),
  "keys new": from(() => import("./keys.ts"), "keysNew"),
  "keys import": from(() => import("./keys.ts"), "keysImport"),
  "keys export": from(() => import("./keys.ts"), "keysExport"),
  "keys list": from(() => import("./keys.ts"), "keysList"),
  "keys verify": from(() => import("./keys.ts"), "keysVerify"),
  "keys destroy": from(() => import("./keys.ts"), "keysDestroy"),
  "clients add": from(() => import("./clients.ts"), "clientsAdd"),
  "clients keygen": from(() => import("./clients.ts"), "clientsKeygen"),
  "clients list": from(() => import("./clients.ts"), "clientsList"),
  "clients remove": from(() => import("./clients.ts"), "clientsRemove"),
  "clients public": from(() => import("./clients.ts"), "clientsPublic"),
  "fetch": from(() => import("./fetch.ts"), "fetchUrl"),
  "gateway": from(() => import("./gateway.ts"), "gateway"),
  "completions": from(() => import("./completions.ts"), "completions"),
  list,
};

const NEEDS_NO_SITE: readonly CommandName[] = [
  "list",
  "clean",
  "fetch",
  "gateway",
  "share",
  "receive",
  "inbox keygen",
  "clients keygen",
  "completions",
];

export async function run(args: readonly string[]): Promise<number> {
  let isStart = true;
  try {
    const parsed = parseArguments(args);
    if ("helpFor" in parsed) return print((await import("./help.ts")).helpText(parsed.helpFor)), 0;
    if (parsed.options.has("version")) return print(`onionhost ${VERSION}`), 0;
    isStart = parsed.command === "";
    const led = leadToNamedSite(parsed);
    const invocation = actsOnSite(led) ? await locateSite(led) : led;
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

/** Names the site, and fills in a `--serve` or `--proxy-to` that its data folder implies. */
async function locateSite(given: Invocation): Promise<Invocation> {
  const isNamed = given.options.has("serve") || given.options.has("proxy-to") ||
    given.options.has("mirror");
  const known = given.options.has("serve") || given.options.has("site")
    ? undefined
    : rememberedSite(launchOf(given));
  const [option, last] = known?.served
    ? ["serve", known.served] as const
    : ["proxy-to", isNamed ? undefined : known?.app] as const;
  const isStart = given.command === "";
  const invocation = last && !isStart && !isNamed
    ? { ...given, options: new Map(given.options).set(option, last) }
    : given;
  const launch = launchOf(invocation);
  adviseFor(locatorOf(launch));
  if (!isStart) await announceSite(invocation, launch);
  else if (last) {
    tell(
      `Warning: this data folder last served ${last}. With no --${option}, its address gets another site.`,
    );
  }
  return invocation;
}

function actsOnSite({ command, operand, options }: Invocation): boolean {
  const isAboutAFolder = (command === "audit" && operand !== undefined) || options.has("from") ||
    options.has("print-control-profile");
  return !NEEDS_NO_SITE.includes(command) && !command.startsWith("sites ") && !isAboutAFolder;
}

/** The system's refusals are no bugs of ours, so they get no stack trace either. */
function isOfTheSystem(error: unknown): boolean {
  return error instanceof Deno.errors.NotCapable ||
    (error instanceof Error && causeOf(error) !== error.message);
}
