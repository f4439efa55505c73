/** What a page's content policies let it do with the site's own style sheets. @module */

export interface StyleRights {
  readonly mayLoad: boolean;
  readonly mayInline: boolean;
}

/** Errs on the side of no: a source that names a host, for one, is not looked into. */
export function styleRights(policies: readonly string[]): StyleRights {
  const lists = policies.flatMap((text) => text.toLowerCase().split(",")).flatMap((policy) => {
    const directives = policy.split(";").map((directive) => directive.trim().split(/\s+/));
    const sources = ["style-src-elem", "style-src", "default-src"]
      .map((wanted) => directives.find(([name]) => name === wanted)).find(Boolean);
    return sources ? [sources] : [];
  });
  const mayLoad = lists.every((list) => list.some((source) => /^('self'|\*|http:)$/.test(source)));
  const mayInline = mayLoad &&
    lists.every((list) =>
      list.includes("'unsafe-inline'") && !list.some((source) => /^'(nonce|sha\d+)-/.test(source))
    );
  return { mayLoad, mayInline };
}
