/**
 * The rules in force: those of the settings, and those of the site's files as they are now.
 * @module
 */

import { join } from "node:path";
import { causeOf, Failure } from "../base/errors.ts";
import { isPresent, versionAt } from "../base/paths.ts";
import { readSmallFile } from "../base/text_file.ts";
import { type ResolverOptions, RULE_FILES, type SiteFolder } from "./resolver.ts";
import {
  type HeaderRule,
  headerRuleFromSetting,
  type HeaderSetting,
} from "../http/rules/header_rules.ts";
import { parseHeadersFile } from "../http/rules/headers_file.ts";
import { isLiteral, PatternTree } from "../http/rules/patterns.ts";
import {
  parseRedirectsFile,
  type RedirectRule,
  type RedirectSetting,
  ruleFromSetting,
} from "../http/rules/redirects.ts";
import { type ReportLine, type RuleLine, ruleLines } from "../http/rules/rule_text.ts";

export interface RuleSet {
  readonly redirects: PatternTree<RedirectRule>;
  readonly headers: PatternTree<HeaderRule>;
  /** The header rules that set a content policy, in order. */
  readonly policyRules: readonly HeaderRule[];
  /** Rules that would hide one path, and give way to a file there for want of a `!`. */
  readonly unforcedRefusals: readonly RedirectRule[];
  /** The lines that were skipped or guessed at, each with its place and the reason. */
  readonly problems: readonly string[];
  /** It is false when a file could not be read. */
  readonly isWhole: boolean;
}

export interface RuleSettings extends Pick<ResolverOptions, "only"> {
  readonly redirects: readonly RedirectSetting[];
  readonly headers: readonly HeaderSetting[];
}

export const MAX_RULE_FILE_BYTES: number = 16 * 1024 * 1024;
const POLICY = "content-security-policy";
const RETRY_MS = 1000;

/**
 * The settings win over the files: their redirects come first, and their headers last. A rule may
 * hide a page, so a file that cannot be read keeps the bytes that `lastRead` has for its name.
 */
export function readRules(
  folder: string | undefined,
  settings: RuleSettings,
  lastRead: Map<string, Uint8Array> = new Map(),
): RuleSet {
  const problems: string[] = [];
  let isWhole = true;
  const fromFile = <Rule>(
    name: string,
    parse: (lines: readonly RuleLine[], report: ReportLine) => Rule[],
  ): Rule[] => {
    const path = folder === undefined || settings.only ? undefined : join(folder, name);
    try {
      if (path && isPresent(path)) {
        lastRead.set(name, readSmallFile(path, MAX_RULE_FILE_BYTES));
      } else lastRead.delete(name);
    } catch (error) {
      isWhole = false;
      const outcome = lastRead.has(name) ? "Its earlier rules stay" : "None of its rules apply";
      problems.push(`${causeOf(error)} ${outcome}.`);
    }
    const report: ReportLine = (line, problem) => problems.push(`${name}:${line}: ${problem}`);
    return parse(ruleLines(lastRead.get(name) ?? new Uint8Array(), report), report);
  };
  const redirects = fromFile(RULE_FILES.redirects, parseRedirectsFile);
  const headers = [
    ...fromFile(RULE_FILES.headers, parseHeadersFile),
    ...settings.headers.map(headerRuleFromSetting),
  ];
  return {
    redirects: treeOf([...settings.redirects.map(ruleFromSetting), ...redirects]),
    headers: treeOf(headers),
    policyRules: headers.filter((rule): rule is HeaderRule =>
      typeof rule !== "string" && rule.headers.some(([name, value]) => name === POLICY && value)
    ),
    unforcedRefusals: redirects.filter(({ status, isForced, pattern }) =>
      status >= 400 && !isForced && isLiteral(pattern)
    ),
    problems,
    isWhole,
  };
}

function treeOf<Rule extends RedirectRule | HeaderRule>(
  rules: (Rule | string)[],
): PatternTree<Rule> {
  const tree = new PatternTree<Rule>();
  for (const rule of rules) {
    if (typeof rule === "string") throw new Failure(`Cannot use a rule: ${rule}.`);
    tree.add(rule.pattern, rule);
  }
  return tree;
}

/** Returns a function that gives the rules for a root, and reads them again when they change. */
export function liveRules(settings: RuleSettings): (root: SiteFolder) => RuleSet {
  let seenRoot: SiteFolder | undefined;
  let seenVersion: string | undefined;
  let rules: RuleSet;
  let retryAt = Infinity;
  const lastRead = new Map<string, Uint8Array>();
  return (root) => {
    if (root === seenRoot) return rules;
    const version = Object.values(RULE_FILES).map((name) => versionAt(join(root.path, name)))
      .join();
    if (version !== seenVersion || performance.now() >= retryAt) {
      rules = readRules(root.path, settings, lastRead);
      retryAt = rules.isWhole ? Infinity : performance.now() + RETRY_MS;
    }
    seenRoot = root;
    seenVersion = version;
    return rules;
  };
}
