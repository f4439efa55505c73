/** Makes the commands that a message advises work as pasted. @module */

import { shellWord } from "./text.ts";

/** What tells the commands which site is meant. */
export interface SiteLocator {
  /** These are the options that name it, such as `--site`, with their values. */
  readonly options: readonly string[];
  readonly configFile?: string;
}

const ADVISED =
  /"onionhost ((?:keys|clients) \w+|inbox (?:list|open|reply)|status|stop|reload|doctor|audit|address)((?:'[^']*'|[^"])*)"/g;
const READS_SETTINGS = /^(doctor|audit|clients public)$/;

export function commandLine(words: readonly string[]): string {
  return ["onionhost", ...words.map(shellWord)].join(" ");
}

/** Adds the site's options to each quoted command in `text` that names no site yet. */
export function withSiteOptions(text: string, { options, configFile }: SiteLocator): string {
  return text.replace(ADVISED, (whole, command: string, rest: string) => {
    if (
      command === "clients keygen" || rest.includes("--print-control-profile") ||
      / --(site|serve|proxy-to|mirror|data-dir|from|help)\b/.test(rest)
    ) {
      return whole;
    }
    const config = configFile && READS_SETTINGS.test(command) ? ["--config", configFile] : [];
    return `"onionhost ${command}${rest} ${[...options, ...config].map(shellWord).join(" ")}"`;
  });
}
