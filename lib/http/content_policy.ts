/**
 * What a page's content policies let it do with the site's own style sheets and scripts.
 * @module
 */

export const CSP_PRESETS = {
  off: undefined,
  relaxed: "default-src * 'unsafe-inline' 'unsafe-eval' data: blob:",
  strict: "default-src 'self'; script-src 'self' 'unsafe-inline'; " +
    "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; font-src 'self' data:",
  contained: "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; form-action 'self'",
} as const;

/** Takes out what an onion cannot follow, and the addresses to which a browser would report. */
export function withoutUpgradesAndReports(policy: string): string {
  return policy.replace(
    /(^|[;,])\s*(?:upgrade-insecure-requests|report-(?:uri|to))\b(?:[^;,&]|&#?\w+;|&)*/gi,
    (_, mark) => mark === "," ? mark : "",
  )
    .replace(/^[;,\s]+/, "");
}

export interface Rights {
  readonly mayLoadStyles: boolean;
  readonly mayInlineStyles: boolean;
  readonly mayLoadScripts: boolean;
}

/** Errs on the side of no: a source that names a host, for one, is not looked into. */
export function rightsUnder(policies: readonly string[]): Rights {
  const parsed = policies.flatMap((text) => text.toLowerCase().split(","))
    .map((policy) => policy.split(";").map((directive) => directive.trim().split(/\s+/)));
  const listsFor = (...names: string[]): string[][] =>
    parsed.flatMap((directives) =>
      [...names, "default-src"]
        .flatMap((wanted) => directives.filter(([name]) => name === wanted)).slice(0, 1)
    );
  const allowsOwn = (list: string[]): boolean =>
    list.some((source) => /^('self'|\*|http:)$/.test(source));
  const allowsInline = (list: string[]): boolean =>
    list.includes("'unsafe-inline'") && !list.some((source) => /^'(nonce|sha\d+)-/.test(source));
  const styles = listsFor("style-src-elem", "style-src");
  return {
    mayLoadStyles: styles.every(allowsOwn),
    mayInlineStyles: styles.every(allowsOwn) && styles.every(allowsInline),
    mayLoadScripts: listsFor("script-src-elem", "script-src")
      .every((list) => allowsOwn(list) && !list.includes("'strict-dynamic'")) &&
      !parsed.flat().some(([name]) => name === "sandbox"),
  };
}
