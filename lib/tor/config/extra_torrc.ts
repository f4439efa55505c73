/**
 * The options that the owner adds to tor's. They are parsed, judged by what they do, and written
 * anew under their full names, so that tor reads exactly what was judged.
 * @module
 */

import { Failure } from "../../base/errors.ts";
import { shellWord } from "../../base/text.ts";
import { lookalikeIn, readTextFile } from "../../base/text_file.ts";
import type { Route } from "./bridges.ts";
import { type Option, parseTorrc, type TorrcEntry } from "./torrc_syntax.ts";

export interface ExtraTorrc {
  readonly path: string | undefined;
  /**
   * The options are in the file's order. The names that tor lists are spelled as it spells them.
   */
  readonly options: readonly Option[];
}

/** Options that would take tor out of our hands, publish something else, or drop its anonymity. */
const RESERVED = [
  "CacheDirectory",
  "ClientOnionAuthDir",
  "ControlPortWriteToFile",
  "CookieAuthentication",
  "CookieAuthFile",
  "DataDirectory",
  "HashedControlPassword",
  "HiddenServiceDir",
  "HiddenServiceExportCircuitID",
  "HiddenServicePort",
  "User",
];
/** The same, unless they are 0. */
const RESERVED_SWITCHES = /^(HiddenService(NonAnonymous|SingleHop)Mode|RunAsDaemon)$/;
const LISTENERS = /^(?!ClientPrefer)\w*(Port|Socket)$|^(?!Outbound)\w*(Bind|Listen)Address$/i;
const OF_RELAYS = /^(Bridge|Exit)Relay$|Authoritative|^ServerTransport/i;
const PROXIES = /^(Socks[45]|HTTPS?|TCP)Proxy$/;
const USE_BRIDGES = "UseBridges";

/** `optionNames` are those that this tor lists. */
export function readExtraTorrc(
  path: string | undefined,
  { route, optionNames }: { route: Route; optionNames: readonly string[] },
): ExtraTorrc {
  const known = [...new Set([...optionNames, ...RESERVED])].sort();
  let entries: TorrcEntry[] = [];
  for (const written of parseTorrc(path === undefined ? "" : readTextFile(path))) {
    const entry = { ...written, name: fullName(written.name, known) };
    // Clearing an option clears the owner's earlier lines, and never ours.
    if (entry.value === "" && known.includes(entry.name)) {
      entries = entries.filter(({ name }) => name !== entry.name);
    } else if (!(LISTENERS.test(entry.name) && entry.value === "0")) entries.push(entry);
  }

  const hasBridges = route.bridges.length > 0 || entries.some(({ name }) => name === "Bridge");
  const problems = entries.flatMap((entry) => {
    const problem = syntaxProblem(entry) ?? refusal(entry, { hasBridges, proxy: route.proxy });
    return problem ? `${path}:${entry.line}: ${problem}` : [];
  });
  if (problems.length > 0) throw new Failure(problems.join("\n"));
  return { path, options: entries.map(({ name, value }) => [name, value!]) };
}

/**
 * tor takes a name in any case, and cut short. One that it does not list is left for it to judge.
 */
function fullName(written: string, known: readonly string[]): string {
  const lower = written.toLowerCase();
  return known.find((name) => name.toLowerCase() === lower) ??
    known.find((name) => lower !== "" && name.toLowerCase().startsWith(lower)) ?? written;
}

function syntaxProblem({ name, value, text }: TorrcEntry): string | undefined {
  const lookalike = lookalikeIn(text);
  if (lookalike) return `this line holds ${lookalike}.`;
  if (/^%include$/i.test(name)) return "put the included lines in this file.";
  if (!/^\w+$/.test(name)) return "expected an option's name, a space, and its value.";
  if (/^\S+ "[A-Za-z]:\\[^\\]/.test(text)) {
    return "in quotes, a Windows path needs its backslashes doubled.";
  }
  if (value !== undefined) return undefined;
  return "the quotes are not closed, or text follows them, or a backslash in them is not doubled.";
}

function refusal(
  { name, value }: TorrcEntry,
  { hasBridges, proxy }: { hasBridges: boolean; proxy: string | undefined },
): string | undefined {
  const isOn = value !== "0";
  const remove = (why: string): string => `${name} ${why}. Remove this line.`;
  if (name === "HiddenServiceDir") {
    return `${name} is set by onionhost. To keep that folder's address, first run ` +
      `"onionhost keys import ${shellWord(value!)}". Then remove this line.`;
  }
  const isReserved = RESERVED.includes(name) || name.startsWith("__") ||
    (RESERVED_SWITCHES.test(name) && isOn) || (name === "PublishHidServDescriptors" && !isOn);
  if (isReserved) return remove("is set by onionhost");
  if (LISTENERS.test(name)) return remove("would open a port, and this tor is for the site alone");
  if (OF_RELAYS.test(name) && isOn && value !== "auto") {
    return remove("is for a relay, whose address is public and would give the site away");
  }
  if (name === "Sandbox" && isOn) {
    return remove("ends tor at the changes that onionhost makes while it runs");
  }
  if (PROXIES.test(name) && proxy) return remove("would take the place of tor.proxy");
  if (name === USE_BRIDGES && hasBridges && value !== "1") {
    return `${name} ${value} would connect around the bridges. Remove this line, or the bridges.`;
  }
  return undefined;
}

export function valuesIn({ options }: ExtraTorrc, option: string): string[] {
  return options.filter(([name]) => name === option).map(([, value]) => value);
}

/** The value in force of an option that takes a whole number. tor rejects any other value. */
export function numberIn(extra: ExtraTorrc, option: string): number | undefined {
  const value = Number(valuesIn(extra, option).at(-1));
  return Number.isSafeInteger(value) ? value : undefined;
}

export function flagIn(extra: ExtraTorrc, option: string): boolean | undefined {
  const value = numberIn(extra, option);
  return value === undefined ? undefined : value !== 0;
}

export function isNetworkDisabled(extra: ExtraTorrc): boolean {
  return flagIn(extra, "DisableNetwork") ?? false;
}
