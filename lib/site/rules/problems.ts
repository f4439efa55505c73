/** What is wrong with a site's rules as they stand. @module */

import { RULE_FILES } from "../paths/resolver.ts";
import type { RuleSet } from "./rules.ts";

/** Each costs a look at the disk, and the list is asked for every second. */
const MAX_CHECKED_RULES = 500;

/** `isServed` says whether a file answers for a path. */
export function ruleProblems(
  rules: RuleSet,
  isServed: (names: readonly string[]) => boolean,
): string[] {
  const idle = rules.unforcedRefusals.slice(0, MAX_CHECKED_RULES)
    .filter(({ pattern }) => isServed(pattern.segments))
    .map(({ line, status, pattern }) =>
      `${RULE_FILES.redirects}:${line}: "/${pattern.segments.join("/")}" exists, so it is served ` +
      `and this rule hides nothing. Write ${status}! to hide it`
    );
  return [...idle, ...rules.problems];
}
