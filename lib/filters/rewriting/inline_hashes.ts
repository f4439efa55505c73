/** Keeps a content policy's hashes true of the scripts and styles that were rewritten in a page. @module */

import { hash } from "node:crypto";
import { latin1 } from "../../base/bytes.ts";
/** Returns a function that renews the hashes in a policy, or in the page that holds one. */
export function hashRenewer(before: string, after: string): (text: string) => string {
  const rewritten = inlineCode(after);
  const renewed = new Map<string, string>();
  for (const [index, code] of inlineCode(before).entries()) {
    for (const algorithm of code === rewritten[index] ? [] : ["sha256", "sha384", "sha512"]) {
      // A browser hashes the text after it has made every line end the same.
      const digestOf = (text = ""): string =>
        hash(algorithm, latin1(text.replace(/\r\n?/g, "\n")), "base64");
      renewed.set(`${algorithm}-${digestOf(code)}`, `${algorithm}-${digestOf(rewritten[index])}`);
    }
  }
  return (text) => text.replace(/sha\d{3}-[\w+/]+=*/g, (source) => renewed.get(source) ?? source);
}

function inlineCode(page: string): string[] {
  return page.matchAll(/<(script|style)\b[^>]{0,4000}>([^]*?)(?:<\/\1|$)/gi).map(([, , code]) =>
    code!
  ).toArray();
}
