/** Tells which fonts of a page's sheets a browser is all but sure to load. @module */

import type { Reference } from "../../formats/css/css.ts";
import type { Sheet } from "./sheets.ts";

export interface SheetFile {
  readonly sheet: Sheet;
  readonly reference: Reference;
  readonly url: URL;
}

const FONT_FACE = /@font-face\s*\{[^{}]*\}/gi;
export const FONT_FILE = /\.(woff2?|[ot]tf)$/i;
/** Such a face is loaded only where some text needs it, or when the system lacks it. */
const SELDOM_LOADED =
  /local\(|font-style\s*:\s*(italic|oblique)|font-weight\s*:\s*(bold|[1-35-9]00)\s*[;}]|unicode-range\s*:(?!\s*U\+0+(20)?-)/i;
const MAX_FACES = 256;

export function filesOf(sheet: Sheet): SheetFile[] {
  return sheet.references.flatMap((reference) => {
    const url = URL.parse(reference.url, sheet.url);
    return url ? { sheet, reference, url } : [];
  });
}

/** Returns the regular face of each family that a rule names. A browser takes its first source. */
export function likelyFonts(sheets: readonly Sheet[]): SheetFile[] {
  const rules = sheets.map(({ text }) => text.replace(FONT_FACE, "")).join().toLowerCase();
  const faces = sheets.values().flatMap((sheet) => {
    const fonts = filesOf(sheet).filter(({ url }) => FONT_FILE.test(url.pathname));
    return sheet.text.matchAll(FONT_FACE).map((face) => ({ face, fonts }));
  });
  return faces.take(MAX_FACES).flatMap(({ face: { 0: face, index }, fonts }) => {
    const family = /font-family\s*:\s*["']?([^"';}]*[^"';}\s])/i.exec(face)?.[1]?.toLowerCase();
    const isNamed = family &&
      new RegExp(`[:,"'\\s]${RegExp.escape(family)}\\s*["',;}!]`).test(rules);
    const first = fonts.find(({ reference }) => reference.start > index);
    const isLikely = isNamed && first && first.reference.end <= index + face.length &&
      !SELDOM_LOADED.test(face);
    return isLikely ? [first] : [];
  }).toArray();
}
