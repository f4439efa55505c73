/** Asks each app for the pages that servers keep for their own machine, as a visitor would. @module */

import { Buffer } from "node:buffer";
import { randomBytes } from "../base/bytes.ts";
import { counted, shellWord } from "../base/text.ts";
import { within } from "../base/time.ts";
import { LOCAL_AUDIENCE, UNKNOWN_ONION } from "../publish/audiences.ts";
import { proxyOptions } from "../config/options.ts";
import { isOneShot, type Plan } from "../config/plan.ts";
import { nextStream } from "../net/proxy_line.ts";
import type { Visit } from "../http/visit.ts";
import { Proxy } from "../modes/app/proxy.ts";
import type { ProxySetting } from "../http/rules/proxy_routes.ts";
import type { Outcome } from "./checks.ts";

// deno-fmt-ignore
const LOCAL_ONLY_PAGES = [
  "/server-status", "/server-info", "/balancer-manager", "/nginx_status", "/stub_status",
  "/basic_status", "/status", "/fpm-status", "/phpinfo.php", "/info.php", "/phpmyadmin/",
  "/adminer.php", "/metrics", "/debug/pprof/", "/debug/vars", "/actuator", "/actuator/env",
  "/manager/html", "/console", "/rails/info/properties", "/_profiler/", "/__debug__/", "/telescope",
  "/elmah.axd", "/trace.axd", "/.env", "/.git/HEAD",
];
const WAIT_MS = 3000;

export async function* checkApps(plan: Plan, address: string | undefined): AsyncGenerator<Outcome> {
  const options = proxyOptions(plan);
  for (const to of new Set(options.rules.map((rule) => rule.to))) {
    const rules = options.rules.filter((rule) => rule.to === to);
    using proxy = new Proxy({ ...options, rules, timeoutMs: WAIT_MS });
    const ask = (path: string, rule: ProxySetting): Promise<string | null | undefined> =>
      pageAt(path, { proxy, rule, authority: address ?? UNKNOWN_ONION });
    // A single-page app answers every path, with the same page.
    const anyPage = await ask(`/${randomBytes(8).toHex()}`, rules[0]!);
    if (anyPage === undefined) {
      yield ["WARN", proxy.problems()[0]!];
      continue;
    }
    const bases = rules.map(({ path = "" }) => path.replace(/[^/]*[*:].*/, "").replace(/\/$/, ""));
    const paths = [...new Set(bases)].flatMap((base) =>
      LOCAL_ONLY_PAGES.map((page) => base + page)
    );
    const [open, silent] = [[] as string[], [] as string[]];
    let asked = 0;
    for (const path of paths) {
      const rule = proxy.ruleFor(path);
      if (!rule) continue;
      const page = await ask(path, rule);
      asked++;
      if (page === undefined) silent.push(path);
      else if (page !== null && page !== anyPage) open.push(path);
    }
    if (open.length > 0) yield ["WARN", describeOpenPages(plan, { to, paths: open })];
    if (silent.length > 0) {
      yield [
        "WARN",
        `the app at ${to} gave no reply for ${silent.join(", ")}. Check those yourself`,
      ];
    } else if (open.length === 0) {
      const pages = counted(asked, "usual local-only page");
      yield ["PASS", `the app at ${to} answers, and shows visitors none of ${pages}`];
    }
  }
}

function describeOpenPages(plan: Plan, { to, paths }: { to: string; paths: string[] }): string {
  const except = `except=${JSON.stringify(paths)}`;
  const remedy = isOneShot(plan)
    ? `start with -o ${shellWord(`proxy=[{to=${JSON.stringify(to)},${except}}]`)}`
    : `give its [[proxy]] ${except}`;
  return `the app at ${to} shows visitors ${
    paths.join(", ")
  }. Such pages can tell where it runs. ` +
    `Turn them off in the app, or ${remedy}`;
}

/** The start of the page, without its own path. Null if it is refused, undefined with no reply. */
async function pageAt(
  target: string,
  { proxy, rule, authority }: { proxy: Proxy; rule: ProxySetting; authority: string },
): Promise<string | null | undefined> {
  const headers = new Map([["accept", "text/html, */*"]]);
  const visit: Visit = {
    head: { method: "GET", target, headers },
    protocol: "HTTP/1.1",
    listener: "onion",
    client: nextStream(),
    host: authority,
    authority,
    isSecure: false,
    startedAt: performance.now(),
  };
  const app = proxy.upstreamFor(visit, rule, {
    audience: LOCAL_AUDIENCE,
    authority,
    amend: (own) => own,
  });
  const reply = await app.send({
    headers,
    framing: 0,
    wantsWebSocket: false,
    onOpen: () => {},
    state: () => "sent",
  }).catch(() => undefined);
  if (!reply) return undefined;
  const more = reply.start.length === 0 ? reply.rest?.[Symbol.asyncIterator]().next() : undefined;
  const start = (more && await within(WAIT_MS, more.catch(() => undefined)))?.value ?? reply.start;
  const text = Buffer.from(start).toString("latin1", 0, 900);
  reply.release(false);
  return reply.status < 300 ? text.replaceAll(target, "").slice(0, 800) : null;
}
