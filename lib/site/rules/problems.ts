/** What is wrong with a site as it stands on disk. @module */

import { type Resolver, RULE_FILES } from "../paths/resolver.ts";
import { namesOf, Router, type RouterOptions } from "../router.ts";
import type { RuleSet } from "./rules.ts";

/** Each costs a look at the disk, and the list is asked for every second. */
const MAX_CHECKED_RULES = 500;

export function siteProblems(
  options: RouterOptions & { readonly error503: string | undefined },
  { resolver, rules }: { resolver: Resolver; rules: RuleSet },
): string[] {
  const [root, router] = [resolver.root()!, new Router(resolver, options)];
  const favicon = options.favicon === "favicon.ico" ? undefined : options.favicon;
  const named = Object.entries({
    error_404: options.error404,
    error_503: options.error503,
    favicon,
  });
  const missing = named.filter(([, path]) => path && !router.fileAt(root, namesOf(path)))
    .map(([key, path]) =>
      `site.${key} names "${path}", which cannot be served. Add it, or drop the setting`
    );
  const idle = rules.unforcedRefusals.slice(0, MAX_CHECKED_RULES).filter(({ pattern }) => {
    const route = router.content(root, { names: pattern.segments, endsInSlash: false, query: "" });
    return route !== undefined && route.kind !== "error";
  }).map(({ line, status, pattern }) =>
    `${RULE_FILES.redirects}:${line}: "/${pattern.segments.join("/")}" exists, so it is served ` +
    `and this rule hides nothing. Write ${status}! to hide it`
  );
  return [...idle, ...missing, ...rules.problems];
}
