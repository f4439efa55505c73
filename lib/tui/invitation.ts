/** What the owner passes on to a visitor: the address, any key, and how to use them. @module */

import type { Line } from "./line.ts";
import { qrLines } from "./qr.ts";

export interface Invitation {
  readonly url: string;
  readonly key: string | undefined;
  /** What the visitor can do there, as in "send me files". */
  readonly purpose: string;
}

/** These lines are for someone who has never used Tor. */
export function visitorInstructions({ url, key, purpose }: Invitation): string[] {
  if (!url.includes(".onion")) return [`Tor is off. On this machine you can ${purpose} at:`, url];
  return [
    `To ${purpose}, get Tor Browser from https://www.torproject.org/download/`,
    "Start it, press Connect, and open this address in it:",
    url,
    ...key ? ["When it asks for a key, paste this:", key] : [],
  ];
}

/** The codes come first, so that a small window still shows the words. */
export function invitation(given: Invitation, columns: number): Line[] {
  const { url, key } = given;
  const codes = [{ label: "Address", text: url }, ...key ? [{ label: "Key", text: key }] : []]
    .map(({ label, text }) => ({ label, rows: qrLines(text) }));
  const width = codes[0]!.rows[0]!.length;
  const groups = columns >= codes.length * (width + 1)
    ? [codes]
    : columns >= width
    ? codes.map((code) => [code])
    : [];
  return [
    ...groups.flatMap((group): Line[] => [
      group.map(({ label }) => ["dim", label.padEnd(width + 1)]),
      ...group[0]!.rows.map((_, index) =>
        group.flatMap(({ rows }): Line => [["code", rows[index]!], " "])
      ),
    ]),
    [["dim", "Send these lines by a channel that you trust:"]],
    [],
    ...visitorInstructions(given).map((
      text,
    ): Line => [text === url || text === key ? ["bold", text] : text]),
    [],
  ];
}
