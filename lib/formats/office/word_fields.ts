/** Word's fields that show a property, such as the title, would go blank once that is removed. @module */

import { attributeOf, type XmlRules } from "../xml.ts";

const FIELD_START = /<\w+:(?:fldSimple\s|fldChar\s[^<>]{0,200}?"begin")/;
const FIELD_CODE = /^[^]{0,2000}?(?:instr="|instrText[^<>]{0,50}>)([^<"]{0,50})/;
const OF_A_PROPERTY =
  /^(\s*)(TITLE|SUBJECT|AUTHOR|KEYWORDS|COMMENTS|LASTSAVEDBY|(CREATE|SAVE|PRINT)DATE|DOCPROPERTY|DOCVARIABLE|REVNUM|EDITTIME|TEMPLATE|INFO)\b/i;

/** Returns a rule that locks such fields in this part, so that Word keeps the text that they show. */
export function fieldLocker(xml: string): XmlRules["newAttribute"] {
  const codes = xml.split(FIELD_START).slice(1).map((rest) => FIELD_CODE.exec(rest)?.[1] ?? "")
    .values();
  return (element) => {
    if (!element.localName.startsWith("fld") || !FIELD_START.test(element.tag)) return undefined;
    const needsLock = OF_A_PROPERTY.test(codes.next().value ?? "") &&
      !attributeOf(element, "fldLock");
    return needsLock ? `${element.name.split(":")[0]}:fldLock="true"` : undefined;
  };
}

/** LibreOffice looks a property up even for a locked field, so the code must no longer ask for one. */
export function withoutLookup(code: string): string {
  return code.replace(OF_A_PROPERTY, "$1QUOTE");
}
