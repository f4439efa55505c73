/**
 * Writes the tables of docs/settings.md from the settings table: deno run -A scripts/reference.ts
 */

import { keysByTable } from "../lib/config/describe.ts";
import { SETTINGS } from "../lib/config/settings.ts";

const START = "<!-- From here on, scripts/reference.ts writes this page. -->";
export const PAGE = new URL("../docs/settings.md", import.meta.url);

export function withReference(page: string): string {
  const tables = [...keysByTable()].map(([table, keys]) => {
    const rows = keys.map((key) => {
      const { validator, fallback, help, reloads } = SETTINGS[key];
      const value = fallback === undefined ? "unset" : `\`${JSON.stringify(fallback)}\``;
      // The message for a wrong value says what any other setting takes.
      const choices = validator.allows[0] === '"' ? `: ${validator.allows}` : "";
      const cells = [
        `\`${key.slice(table.length + 1)}\``,
        value,
        `${help}${choices}${reloads ? "" : " (restart)"}`,
      ];
      return `| ${cells.join(" | ").replaceAll("*", "\\*")} |\n`;
    });
    return `\n## [${table}]\n\n<!-- deno-fmt-ignore -->\n| Key | Default | Meaning |\n|---|---|---|\n${
      rows.join("")
    }`;
  });
  return `${page.split(START)[0]}${START}\n${tables.join("")}`;
}

if (import.meta.main) Deno.writeTextFileSync(PAGE, withReference(Deno.readTextFileSync(PAGE)));
