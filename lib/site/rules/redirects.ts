/** Redirects and rewrites, from the settings and from Netlify's `_redirects` file. @module */

import { lookalikeIn } from "../../base/text_file.ts";
import { encodeLoosely, encodeName, encodePath, type Target } from "../paths/target.ts";
import { isLiteral, type Match, parseFilePattern, parsePattern, type Pattern } from "./patterns.ts";
import { type ReportLine, type RuleLine, withoutComment } from "./rule_text.ts";

export interface RedirectSetting {
  readonly from: string;
  readonly to: string;
  readonly status?: number;
  readonly force?: boolean;
}

export interface RedirectRule {
  readonly pattern: Pattern;
  readonly to: string;
  readonly status: number;
  /** Applies even where a file exists. */
  readonly isForced: boolean;
  /** Query parameters that must be present: a value, or a `:name` to capture it. */
  readonly query: readonly (readonly [string, string])[];
  readonly passesQuery: boolean;
  /** Set when `/a` and `/a/` are to be told apart. */
  readonly endsInSlash?: boolean;
  /** Where it stands in `_redirects`. */
  readonly line?: number;
}

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
/** These answer with the file that the rule names. */
const REWRITE_STATUSES = [200, 403, 404, 410, 451];

export function isRewrite(rule: RedirectRule): boolean {
  return REWRITE_STATUSES.includes(rule.status);
}

/** As in RustHost, a plain path matches exactly, wins over a file, and drops the query. */
export function ruleFromSetting(setting: RedirectSetting): RedirectRule | string {
  const { from, to, status = 301, force = status !== 200 } = setting;
  const pattern = parsePattern(from);
  if (typeof pattern === "string") return pattern;
  const isExact = isLiteral(pattern);
  return checkRule({
    pattern,
    to,
    status,
    isForced: force,
    query: [],
    passesQuery: !isExact,
    endsInSlash: isExact ? from.endsWith("/") : undefined,
  });
}

export function redirectProblem(setting: RedirectSetting): string | undefined {
  const rule = ruleFromSetting(setting);
  return typeof rule === "string" ? rule : undefined;
}

export function parseRedirectsFile(lines: readonly RuleLine[], report: ReportLine): RedirectRule[] {
  return lines.flatMap(({ number, text }) => {
    const rule = parseLine(withoutComment(text).trim(), number);
    if (typeof rule !== "string") return [rule];
    report(number, `skipped, as ${rule}`);
    return [];
  });
}

/** `from [key=value ...] to [status[!]] [conditions]` */
function parseLine(text: string, line: number): RedirectRule | string {
  const [from = "", ...words] = text.split(/\s+/);
  const lookalike = lookalikeIn(from[0]! + words.map((word) => word[0]).join(""));
  if (lookalike) return `it holds ${lookalike}, or none: paths take no quotes`;
  if (from.includes("?")) return 'write a query after the path, as in "/store id=:id /item/:id"';
  const pattern = parseFilePattern(from);
  if (typeof pattern === "string") return pattern;

  if (words.some((word) => /^(Role|Signed)=/.test(word))) {
    return `conditions, such as Role, are not supported, so this rule restricts nothing: "${from}" ` +
      "is open to all. Use a private site";
  }
  if (words.some((word) => /^(Country|Language|Cookie)=/.test(word))) {
    return "conditions, such as Country or Language, are not supported, so this rule restricts nothing";
  }
  const query: [string, string][] = [];
  while (/^[^/=]+=/.test(words[0] ?? "")) {
    const [key, ...value] = words.shift()!.split("=");
    query.push([key!, value.join("=")]);
  }
  const [to, statusWord = "301", ...rest] = words;
  if (!to || !/^(\/|https?:\/\/)/i.test(to)) {
    return 'the destination must start with "/" or "https://"';
  }
  if (rest.length > 0) return `"${rest[0]}" follows the status, where only conditions go`;
  if (!/^\d{3}!?$/.test(statusWord)) return `"${statusWord}" is not a status`;
  const [status, isForced] = [parseInt(statusWord), statusWord.endsWith("!")];
  return checkRule({ pattern, to, status, isForced, query, passesQuery: query.length === 0, line });
}

function checkRule(rule: RedirectRule): RedirectRule | string {
  if (/\p{Cc}/u.test(rule.to)) return "the destination holds a control character";
  if (isRewrite(rule)) {
    if (/^\/(?!\/)/.test(rule.to)) return rule;
    return `status ${rule.status} needs a path in this site: proxying is not supported`;
  }
  return REDIRECT_STATUSES.includes(rule.status) ? rule : `status ${rule.status} is not supported`;
}

/**
 * Where a matched rule sends this request, as a URL; undefined when it does not apply after all.
 */
export function destinationOf(
  { rule, captures }: Match<RedirectRule>,
  target: Target,
): string | undefined {
  if (rule.endsInSlash !== undefined && rule.endsInSlash !== target.endsInSlash) return undefined;
  const values = new Map([...captures].map(([name, text]) => [name, encodeCapture(text)]));
  if (values.get("splat") && target.endsInSlash && rule.pattern.tail?.at(-1) === "") {
    values.set("splat", `${values.get("splat")}/`);
  }
  const parameters = rule.query.length > 0 ? new URLSearchParams(target.query) : undefined;
  for (const [key, wanted] of rule.query) {
    const given = parameters!.get(key);
    if (given === null || (wanted[0] !== ":" && given !== wanted)) return undefined;
    if (wanted[0] === ":") values.set(wanted.slice(1), encodeName(given));
  }

  let url = encodeLoosely(rule.to)
    .replace(/:([A-Za-z]\w*)/g, (written, name) => values.get(name) ?? written);
  // An empty capture must not turn a path into "//host".
  if (!rule.to.startsWith("//")) url = url.replace(/^\/+/, "/");
  const asked = encodePath(target.names) + (target.endsInSlash && target.names.length ? "/" : "");
  if (url === asked && rule.passesQuery && !isRewrite(rule)) return undefined;
  if (!rule.passesQuery || url.includes("?")) return url;
  return url.replace(/#|$/, (hash) => encodeLoosely(target.query) + hash);
}

function encodeCapture(text: string): string {
  // These may stand bare in a path. Others, such as `@` and `&`, could change what a host or a
  // query means.
  return encodeName(text).replace(/%(2F|2C|24)/g, decodeURIComponent);
}
