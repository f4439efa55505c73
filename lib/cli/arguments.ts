/** Reads the command line. @module */

import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { UsageError } from "../base/errors.ts";
import { isPresent, realPathOf, withHome } from "../base/paths.ts";
import { looksLikeRecipient, SECRET_AS_RECIPIENT } from "../config/inbox.ts";
import type { Override } from "../config/load.ts";
import { DEFAULT_DATA_FOLDER, type Launch } from "../config/plan.ts";
import { holdsAgeSecret } from "../formats/age/keys.ts";
import {
  absoluteTarget,
  identityOf,
  parseAppTarget,
  parsePublicAddress,
  PUBLIC_ADDRESS_FORM,
  TARGET_FORMS,
} from "../http/app_address.ts";
import { DataFolder } from "../store/data_folder.ts";
import { namedSite } from "../store/named_sites.ts";
import { unknownCommand, unknownOption } from "./hints.ts";
import {
  type CommandName,
  COMMANDS,
  type CommandSpec,
  type OptionName,
  OPTIONS,
  type OptionSpec,
  START_OPTIONS,
  wordsAfter,
} from "./table.ts";

export interface Invocation {
  readonly command: CommandName;
  readonly operand: string | undefined;
  /** The first of these is `operand`. */
  readonly operands: readonly string[];
  /** A plain flag has the empty text. */
  readonly options: ReadonlyMap<OptionName, string>;
  /** All the values of the options that repeat, in order. */
  readonly lists: ReadonlyMap<OptionName, readonly string[]>;
  /** The command line named a folder or an app, and that has led to its named site. */
  readonly isRedirected?: boolean;
}

/** With `--help`, the result is a command or a group such as `keys` to explain. */
export type Parsed = Invocation | { readonly helpFor: string };

const SPECS = new Map<string, OptionSpec>(Object.entries(OPTIONS));

export function parseArguments(args: readonly string[]): Parsed {
  const { words, options, lists } = readTokens(args);
  const isGroup = wordsAfter(words[0] ?? "").length > 0 && words.length > 0;
  const name = words.slice(0, isGroup ? 2 : 1).join(" ");
  if (name === "help") return { helpFor: words.slice(1, 3).join(" ") };
  const isKnown = Object.hasOwn(COMMANDS, name) && words[0] !== "";
  if (options.has("help") && (isKnown || words.length === 1 && isGroup)) return { helpFor: name };
  if (!isKnown) throw unknownCommand(isGroup ? words[0]! : "", words);

  const command = name as CommandName;
  const spec: CommandSpec = COMMANDS[command];
  const usage = `See "${["onionhost", command, "--help"].filter(Boolean).join(" ")}".`;
  const operands = words.slice(isGroup ? 2 : 1);
  const wanted = spec.operand?.split(" ") ?? [];
  // The commands that take a site's name first take it from --site too.
  if (/^sites (?!restore)/.test(command) && options.has("site")) {
    operands.unshift(options.get("site")!);
    options.delete("site");
  }
  const [operand] = operands;
  const extra = spec.operand?.endsWith("...") ? undefined : operands[wanted.length];
  if (extra !== undefined) throw new UsageError(`Unexpected "${extra}". ${usage}`);
  const missing = wanted.find((one, index) => !operands[index] && one[0] !== "[");
  if (missing) {
    throw new UsageError(
      `"${command}" needs ${/^[AEIO]/.test(missing) ? "an" : "a"} ${
        missing.replace("...", "")
      }. ${usage}`,
    );
  }
  if (spec.choices) checkChoice(command, { value: operand!, choices: spec.choices });
  const allowed: readonly string[] = [
    "site",
    ...spec.options,
    ...(spec.takesStartOptions ? START_OPTIONS : []),
  ];
  for (const option of options.keys()) {
    if (!allowed.includes(option)) {
      throw new UsageError(
        `--${option} does not go with ${command ? `"${command}"` : "a start"}. ${usage}`,
      );
    }
  }
  return { command, operand, operands, options, lists };
}

function readTokens(
  args: readonly string[],
): Pick<Invocation, "lists"> & { words: string[]; options: Map<OptionName, string> } {
  const config = [...SPECS].map((
    [name, { short, value }],
  ) => [name, { type: value ? "string" : "boolean", ...(short && { short }) }]);
  const { tokens } = parseArgs({
    args: [...args],
    options: Object.fromEntries(config),
    strict: false,
    tokens: true,
  });
  const read = {
    words: [] as string[],
    options: new Map<OptionName, string>(),
    lists: new Map<OptionName, string[]>(),
  };
  for (const token of tokens) {
    if (token.kind === "positional") read.words.push(token.value);
    if (token.kind !== "option") continue;
    const { rawName, value, inlineValue } = token;
    const name = token.name as OptionName;
    const spec = SPECS.get(token.name);
    if (!spec) throw unknownOption(rawName);
    if (!spec.value && value !== undefined) {
      throw new UsageError(`${rawName} takes no value. Leave it out to turn it off.`);
    }
    if (spec.value && (!value || (!inlineValue && /^-\D/.test(value)))) {
      throw new UsageError(`${rawName} needs a value: ${rawName} ${spec.value}`);
    }
    if (spec.choices) checkChoice(rawName, { value: value!, choices: spec.choices });
    if (spec.repeats) read.lists.set(name, [...read.lists.get(name) ?? [], value!]);
    else if (read.options.has(name)) throw new UsageError(`${rawName} is given twice. Keep one.`);
    read.options.set(name, value ?? "");
  }
  return read;
}

function checkChoice(
  what: string,
  { value, choices }: { value: string; choices: readonly string[] },
): void {
  if (!choices.includes(value)) {
    throw new UsageError(`${what} takes one of ${choices.join(", ")}, not "${value}".`);
  }
}

/** The command line again, but for the options that name the site, and a yes that was for it. */
export function wordsOf({ command, operand, options, lists }: Invocation): string[] {
  const kept = [...options].filter(([name]) =>
    !["site", "serve", "proxy-to", "mirror", "data-dir", "config", "option", "yes"].includes(name)
  );
  return [
    ...command.split(" "),
    ...(operand === undefined ? [] : [operand]),
    ...kept.flatMap(([name, last]) =>
      (lists.get(name) ?? [last]).flatMap((value) => value ? [`--${name}`, value] : [`--${name}`])
    ),
    // A value may hold a bridge or a password, and this is printed.
    ...(lists.get("option") ?? []).filter((one) => !/^\s*tor\b/.test(one)).flatMap((
      one,
    ) => ["-o", one]),
  ];
}

/** Whether the command line itself gives any setting. */
export function givesSettings({ options }: Invocation): boolean {
  return [...options.keys()].some((name) => name in SETTING_FLAGS || name === "option");
}

/** The flags that stand for a setting, and the value of those that take none. */
const SETTING_FLAGS: Partial<Record<OptionName, readonly [key: string, value?: string]>> = {
  "port": ["server.port"],
  "bind": ["server.bind"],
  "metrics-port": ["server.metrics_port"],
  "log-level": ["logging.level"],
  "no-tor": ["tor.enabled", "false"],
  "onion-only": ["tor.onion_only", "true"],
  "private": ["tor.private", "true"],
  "origin": ["site.origins"],
  "strip-metadata": ["site.strip_metadata", "true"],
  "inline-assets": ["tor.inline_assets", "true"],
  "inbox": ["inbox.recipients"],
  "external-tor": ["tor.external_listen"],
  "tor-control": ["tor.control"],
  "headless": ["console.interactive", "false"],
};

const NAME_A_SITE = ["serve", "proxy-to", "mirror", "data-dir", "config"] as const;

export function launchOf({ options, lists }: Invocation): Launch {
  const pathOf = (name: OptionName): string | undefined =>
    options.has(name) ? resolve(withHome(options.get(name)!)) : undefined;
  const served = options.has("serve") ? asSpelled(withHome(options.get("serve")!)) : undefined;
  const configFile = pathOf("config");
  const mirror = options.has("mirror") ? publicAddressOf(options.get("mirror")!) : undefined;
  const target = options.get("proxy-to") ?? mirror;
  const app = target && appTargetOf(target);
  if ((served || app) && configFile) {
    throw new UsageError(
      `${
        served ? "--serve" : mirror ? "--mirror" : "--proxy-to"
      } reads no settings file. Drop --config, and use -o for settings.`,
    );
  }
  const dataPath = pathOf("data-dir") || withHome(Deno.env.get("ONIONHOST_DATA_DIR") ?? "");
  const other = NAME_A_SITE.find((name) => options.has(name));
  if (other && options.has("site")) {
    throw new UsageError(
      `--site and --${other} both say which site is meant. Keep one; a named site is changed in its settings.toml.`,
    );
  }
  const data = options.has("site")
    ? namedSite(options.get("site")!)
    : !dataPath && served
    ? DataFolder.forServedPath(served)
    : !dataPath && app
    ? DataFolder.forApp(identityOf(app))
    : new DataFolder(dataPath || DEFAULT_DATA_FOLDER);

  const torrc = (path: string | undefined, source: string): Override[] =>
    path ? [{ key: "tor.torrc", value: JSON.stringify(resolve(withHome(path))), source }] : [];
  const flags = [...options].flatMap(([name, given]): Override[] => {
    const written = name === "inbox"
      ? JSON.stringify(lists.get(name)!.map(recipientOrPath))
      : lists.has(name)
      ? JSON.stringify(lists.get(name))
      : name === "external-tor" || name === "tor-control"
      ? JSON.stringify(absoluteTarget(given.replace(/(?<=^unix:).*/s, withHome), "."))
      : given;
    const [key, value = written] = SETTING_FLAGS[name] ?? [];
    return key ? [{ key, value, source: `--${name}` }] : [];
  });
  const overrides = [
    ...torrc(Deno.env.get("ONIONHOST_TORRC"), "ONIONHOST_TORRC"),
    ...(lists.get("option") ?? []).map(overrideOf),
    ...flags,
    ...(app
      ? [{
        key: "proxy",
        value: `[{to=${JSON.stringify(app)}}]`,
        source: options.has("proxy-to") ? "--proxy-to" : "--mirror",
        appends: true,
      }]
      : []),
    ...torrc(options.get("torrc"), "--torrc"),
  ];
  return {
    data,
    served,
    app,
    mirror,
    isInboxAlone: options.has("inbox") && !served && !app && !configFile &&
      !["settings.toml", "site"].some((name) => isPresent(join(data.path, name))),
    configFile,
    overrides,
    isEphemeral: options.has("ephemeral"),
    downloads: wholeNumberOf(options, "downloads", { min: 1 }),
    stopAfterSecs: options.has("stop-after") ? secondsIn(options.get("stop-after")!) : undefined,
  };
}

function recipientOrPath(text: string): string {
  if (holdsAgeSecret(text)) throw new UsageError(`--inbox was given ${SECRET_AS_RECIPIENT}.`);
  return looksLikeRecipient(text.trim()) ? text : resolve(withHome(text));
}

function publicAddressOf(text: string): string {
  const origin = parsePublicAddress(text);
  if (!origin) throw new UsageError(`--mirror takes ${PUBLIC_ADDRESS_FORM}.`);
  return origin;
}

function appTargetOf(text: string): string {
  const target = parseAppTarget(text);
  if (!target) throw new UsageError(`--proxy-to takes ${TARGET_FORMS}.`);
  return absoluteTarget(target, ".");
}

export function wholeNumberOf(
  options: Invocation["options"],
  name: OptionName,
  { min, max = Number.MAX_SAFE_INTEGER }: { min: number; max?: number },
): number | undefined {
  const text = options.get(name);
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  throw new UsageError(`--${name} takes a whole number ${range}, not "${text}".`);
}

const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const SPAN =
  /(\d+(?:\.\d+)?) *(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:(?:ou)?rs?)?|d(?:ays?)?|w(?:eeks?)?) */gi;

function secondsIn(text: string): number {
  let seconds = 0;
  const rest = text.replace(SPAN, (_, count, unit) => {
    seconds += Number(count) * UNIT_SECONDS[unit[0].toLowerCase()]!;
    return "";
  });
  if (rest === "" && seconds > 0 && seconds < 1e10) return seconds;
  throw new UsageError(
    `--stop-after takes a time with its unit, such as 90s, 30m, 2h, 1d or 1h30m, not "${text}".`,
  );
}

/**
 * The absolute path as the shell shows it. Inside a link such as `current`, the system's own
 * working folder changes with each deploy, and the address would change with it.
 */
function asSpelled(path: string): string {
  const shown = resolve(Deno.env.get("PWD") ?? "", path);
  return realPathOf(shown) === realPathOf(path) ? shown : resolve(path);
}

function overrideOf(assignment: string): Override {
  const equals = assignment.indexOf("=");
  if (equals < 1) {
    throw new UsageError(
      `-o needs SECTION.KEY=VALUE, as in -o server.port=8081, not "${assignment}". ` +
        "To say where fetch or clean writes, use --output.",
    );
  }
  return {
    key: assignment.slice(0, equals).trim(),
    value: assignment.slice(equals + 1),
    source: "-o",
  };
}
