/** Builds the settings from the defaults, a file and the command line, in that order. @module */

import { Failure, UsageError } from "../base/errors.ts";
import { closest } from "../base/text.ts";
import { positionOf, readTextFile } from "../base/text_file.ts";
import { parseToml, parseTomlValue, TomlError, type TomlValue } from "../formats/toml.ts";
import { findConflicts } from "./conflicts.ts";
import { DEFAULTS, SETTING_KEYS, type SettingKey, SETTINGS, type Settings } from "./settings.ts";
import { unknownKey } from "./validators.ts";

/** A setting given on the command line. */
export interface Override {
  readonly key: string;
  /** A TOML value. Anything else is taken as text, since a shell removes the quotes. */
  readonly value: string;
  /** How the user wrote it, such as `--port`. */
  readonly source: string;
  /** Its items go after those that the list has already. */
  readonly appends?: boolean;
}

export interface LoadedSettings {
  readonly settings: Settings;
  readonly warnings: readonly string[];
}

export interface SettingsSources {
  readonly file?: string;
  readonly overrides?: readonly Override[];
  readonly defaults?: Partial<Settings>;
}

/** RustHost's older keys, and what took the place of each. */
const FORMER_KEYS = new Map<string, SettingKey | undefined>([
  ["server.index_file", "site.index_file"],
  ["server.directory_listing", "site.enable_directory_listing"],
  ["site.root", "site.directory"],
  ["logging.path", "logging.file"],
  ["console.refresh_ms", "console.refresh_rate_ms"],
  ["console.open_browser_on_start", "server.open_browser_on_start"],
  ["identity.name", "identity.instance_name"],
  ["site.auto_reload", undefined],
]);
/** What RustHost wrote for `tls.acme.cache_dir`. Accounts do not belong in a folder to delete. */
const FORMER_ACME_FOLDERS = ["runtime/tls/acme", "tls/acme"];
const MAX_PROBLEMS = 50;

/** Throws one error that lists every problem. */
export function loadSettings({ file, overrides = [], defaults }: SettingsSources): LoadedSettings {
  const reader = new SettingsReader({ ...DEFAULTS, ...defaults });
  if (file !== undefined) reader.readFile(file);
  const inFile = reader.problems.length;
  for (const override of overrides) reader.readOverride(override);
  const hasConflictInFile = reader.checkTogether();

  const { problems, warnings, settings } = reader;
  if (problems.length === 0) return { settings, warnings };
  const message = problems.join("\n") +
    (problems.length === MAX_PROBLEMS ? "\n...and maybe more" : "");
  const isUsage = inFile === 0 && !hasConflictInFile;
  throw isUsage ? new UsageError(message) : new Failure(message);
}

/** Turns an offset into the place that a message starts with. */
type Locate = (at: number) => string;

class SettingsReader {
  readonly problems: string[] = [];
  readonly warnings: string[] = [];
  readonly #values: Record<string, unknown>;
  readonly #sourceOf = new Map<SettingKey, string>();

  readonly #overridden = new Set<string>();

  constructor(defaults: Settings) {
    this.#values = { ...defaults };
  }

  get settings(): Settings {
    return this.#values as Settings;
  }

  readFile(file: string): void {
    let text = readTextFile(file);
    const locate: Locate = (at) => `${file}:${positionOf(text, at)}`;
    // After a syntax error, blank its line and read on, so that one run shows every problem.
    for (let attempt = 0; attempt < 10; attempt++) {
      try {
        return this.#readMembers(parseToml(text, { reopensTables: true }), { path: "", locate });
      } catch (error) {
        if (!(error instanceof TomlError)) throw error;
        this.problems.push(`${locate(error.at)}: ${error.message}`);
        const start = text.slice(0, error.at).lastIndexOf("\n") + 1;
        const line = text.slice(start).split("\n", 1)[0]!;
        // Past a broken header or a value of several lines, what follows would be misread.
        if (!/^[^[{=]+=(?!.*("""|'''|[[{][^\]}]*$))/.test(line.slice(0, 1000))) return;
        text = text.slice(0, start) + text.slice(start + line.length);
      }
    }
  }

  readOverride({ key, value, source, appends }: Override): void {
    let node: TomlValue = { type: "string", value, at: 0 };
    try {
      node = parseTomlValue(value);
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      if (/^\s*(["'{]|\[(?![\da-f:]+\]$))/i.test(value)) {
        return void this.problems.push(`${source}: ${key}: ${error.message}`);
      }
    }
    const before = this.#values[key];
    this.#overridden.add(key);
    this.#read(node, { path: key, keyAt: 0, locate: () => source });
    if (appends && this.#values[key] !== before) {
      this.#values[key] = [before, this.#values[key]].flat();
    }
  }

  /** Returns whether a setting that conflicts with another comes from the file. */
  checkTogether(): boolean {
    if (FORMER_ACME_FOLDERS.includes(this.settings["tls.acme.cache_dir"])) {
      this.#values["tls.acme.cache_dir"] = DEFAULTS["tls.acme.cache_dir"];
    }
    const conflicts = findConflicts(this.settings);
    for (const [key, problem] of conflicts) {
      this.problems.push(`${this.#sourceOf.get(key) ?? "settings"}: ${key}: ${problem}`);
    }
    return conflicts.some(([key]) => this.#sourceOf.has(key) && !this.#overridden.has(key));
  }

  #readMembers(node: TomlValue, { path, locate }: { path: string; locate: Locate }): void {
    if (node.type !== "table") {
      return this.#complain(() =>
        `${locate(node.at)}: expected the table [${path}], found a value`
      );
    }
    for (const [name, child] of node.value) {
      // A quoted key with a dot in it is one name, and no path.
      const part = name.includes(".") || name === "" ? JSON.stringify(name) : name;
      this.#read(child, {
        path: path ? `${path}.${part}` : part,
        keyAt: node.keyAt.get(name)!,
        locate,
      });
    }
  }

  #read(node: TomlValue, where: { path: string; keyAt: number; locate: Locate }): void {
    const { path, keyAt, locate } = where;
    if (FORMER_KEYS.has(path)) {
      const successor = FORMER_KEYS.get(path);
      const advice = successor
        ? `write ${successor} instead`
        : "remove it: changes show by themselves";
      this.warnings.push(`${locate(keyAt)}: ${path} is an older key; ${advice}`);
      if (successor && !this.#sourceOf.has(successor)) {
        this.#read(node, { ...where, path: successor });
      }
    } else if (Object.hasOwn(SETTINGS, path)) {
      const key = path as SettingKey;
      const value = SETTINGS[key].validator.read(node, (at, problem) => {
        this.#complain(() => `${locate(at)}: ${key}: ${problem}`);
      });
      if (value !== undefined) this.#values[key] = value;
      this.#sourceOf.set(key, locate(node.at));
    } else if (SETTING_KEYS.some((key) => key.startsWith(`${path}.`))) {
      this.#readMembers(node, where);
    } else {
      this.#complain(() => `${locate(keyAt)}: ${adviceOnUnknown(path)}`);
    }
  }

  /** Finding a line costs a pass over the file, so that is done only for what will be shown. */
  #complain(problem: () => string): void {
    if (this.problems.length < MAX_PROBLEMS) this.problems.push(problem());
  }
}

function adviceOnUnknown(path: string): string {
  const [, table, section] = /^(.+)\.(\w+)$/.exec(path) ?? [];
  if (SETTING_KEYS.some((key) => key === section || key.startsWith(`${section}.`))) {
    return `this line stands under [${table}]; move it to the top of the file, above every table`;
  }
  const prefix = path.slice(0, path.lastIndexOf(".") + 1);
  const name = path.slice(prefix.length);
  const siblings = SETTING_KEYS.filter((key) => key.startsWith(prefix))
    .map((key) => key.slice(prefix.length).split(".")[0]!);
  const elsewhere = closest(name, siblings)
    ? undefined
    : closest(path, SETTING_KEYS) ?? SETTING_KEYS.find((key) => key.endsWith(`.${name}`));
  if (elsewhere) return `unknown key ${JSON.stringify(path)}; did you mean "${elsewhere}"?`;
  if (siblings.length > 0) return unknownKey(name, [...new Set(siblings)]);
  return `unknown key ${JSON.stringify(path.slice(0, 80))}; docs/settings.md lists them all`;
}
