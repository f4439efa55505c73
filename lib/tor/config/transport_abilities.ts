/**
 * Fits a bridge's line to the program that will carry it. A program ignores the fields that it does
 * not know, and then connects in a way that the line was written to avoid.
 * @module
 */

import { Buffer } from "node:buffer";
import { basename } from "node:path";
import { FAILURE, Failure, quietly } from "../../base/errors.ts";
import { readSmallFile } from "../../base/text_file.ts";

/** Without one of these, a censor sees a name or an address that the line hides. */
const HIDES_WHERE: Record<string, readonly string[]> = {
  snowflake: ["ampcache", "sqsqueue", "utls-nosni"],
  webtunnel: ["sni-imitation", "servername", "addr"],
};
/** Without one of these, the handshake looks like the program's own, and not like a browser's. */
const DISGUISES: Record<string, readonly string[]> = {
  snowflake: ["utls-imitate", "covertdtls-config", "covertdtls-fingerprint"],
  meek_lite: ["utls"],
  webtunnel: ["utls"],
};
const WORDS = [
  ...["obfs4", "meek_lite", "snowflake", "webtunnel", "fronts", "targets"],
  ...[HIDES_WHERE, DISGUISES].flatMap((table) => Object.values(table).flat()),
];
const MAX_PROGRAM_BYTES = 256 * 1024 * 1024;
const GET_LYREBIRD =
  "Put a current lyrebird on PATH; the Tor Expert Bundle from torproject.org has it";

const knownWords = new Map<string, ReadonlySet<string>>();

/**
 * A program has the name of each field that it reads among its bytes, and its version does not tell:
 * Debian takes features out. A script may start anything, so only its name is left to go by.
 */
export function programKnows(program: string, word: string): boolean {
  if (!knownWords.has(program)) {
    let bytes: Buffer | undefined;
    quietly(FAILURE, () => bytes = Buffer.from(readSmallFile(program, MAX_PROGRAM_BYTES).buffer));
    const isScript = !bytes || bytes.toString("latin1", 0, 2) === "#!";
    const isCurrent = isScript && /^lyrebird/.test(basename(program));
    knownWords.set(program, new Set(WORDS.filter((one) => isCurrent || bytes?.includes(one))));
  }
  return knownWords.get(program)!.has(word);
}

export function fieldsOf(line: string): Map<string, string> {
  return new Map([...line.matchAll(/\s([\w-]+)=(\S*)/g)].map(([, key, text]) => [key!, text!]));
}

/** Throws for a line that would show what it promises to hide. `name` is what messages call it. */
export function fitBridge(
  line: string,
  { name, transport, program }: { name: string; transport: string; program: string },
): { line: string; warnings: string[] } {
  const fields = fieldsOf(line);
  const isIgnored = (field: string): boolean =>
    !/^(|none|false|no)$/.test(fields.get(field) ?? "") && !programKnows(program, field);
  const unseen = HIDES_WHERE[transport]?.find(isIgnored);
  if (unseen) {
    throw new Failure(
      `"${program}" would ignore the ${unseen}= of ${name}, and connect in a way that a censor ` +
        `can see. ${GET_LYREBIRD}.`,
    );
  }
  const warnings = (DISGUISES[transport] ?? []).filter(isIgnored).map((field) =>
    `"${program}" cannot do the ${field}= of ${name}, so its handshake does not look like a ` +
    `browser's, and a censor may pick it out. ${GET_LYREBIRD}`
  );

  const withOnly = (dropped: RegExp, added: string): string => line.replace(dropped, "") + added;
  const fronts = fields.get("fronts") || fields.get("front");
  if (transport === "snowflake" && fronts && !programKnows(program, "fronts")) {
    const front = fronts.split(",").find(Boolean);
    if (!front) throw new Failure(`The fronts= of ${name} is empty. Paste its line again, whole.`);
    return { line: withOnly(/\sfronts?=\S*/g, ` front=${front}`), warnings };
  }
  if (transport === "meek_lite" && isIgnored("targets")) {
    const [url, front] = fields.get("targets")!.split(",")[0]!.split(/[|+]/);
    const added = ` url=${url}${front ? ` front=${front}` : ""}`;
    return { line: withOnly(/\s(targets|url|front)=\S*/g, added), warnings };
  }
  return { line, warnings };
}
