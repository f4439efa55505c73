/** Passes requests to the apps that the settings name. @module */

import type { Problem } from "../../base/part.ts";
import { proxyRules } from "../../config/options.ts";
import type { SitePlan } from "../../config/plan.ts";
import type { Answer } from "../../http/answer.ts";
import type { Handler } from "../../http/handler.ts";
import { ProxyRoutes, type ProxySetting, secondReading } from "../../http/rules/proxy_routes.ts";
import type { Visit } from "../../http/visit.ts";
import { Forwarding } from "../../net/http1/forwarding.ts";
import type { Mode, SiteContext } from "../mode.ts";
import { App } from "./app.ts";
import { requestHead } from "./request.ts";

const OF_THE_SOFTWARE = new RegExp(
  "^(server(-timing)?|via|(x-)?powered-by|x-(powered|generat(or|ed)|runtime|version|served|server|" +
    "backend|upstream|host(name)?|node|instance|debug|aspnet(mvc)?|sourcefiles|drupal|varnish|" +
    "litespeed|turbo-charged|mod-pagespeed|page-speed|nextjs|nuxt|sveltekit|envoy|nginx|php|rack|" +
    "redirect-by|pingback|accel|sendfile|application-context|jenkins|hudson)(-.*)?|x-.*-version)$",
);

export class AppMode implements Mode {
  readonly #site: Pick<SiteContext, "rules">;
  readonly #apps = new Map<string, App>();
  #routes = new ProxyRoutes([]);
  #maxBodyBytes = 0;
  #timeoutMs = 0;

  constructor(site: Pick<SiteContext, "rules">) {
    this.#site = site;
  }

  readonly handle: Handler = (visit) => {
    if (this.#apps.size === 0 || visit.isForFilesOnly) return undefined;
    const { target } = visit.head;
    const rule = this.#routes.match(target);
    return rule && !this.#dodgesRule(target) ? this.ask(visit, rule) : undefined;
  };

  covers(path: string): boolean {
    return this.#routes.match(path) !== undefined;
  }

  /** It rejects with a `StatusError` when the app gives no answer. */
  async ask(visit: Visit, rule: ProxySetting): Promise<Answer> {
    const app = this.#apps.get(rule.to)!;
    const forwarding = new Forwarding(visit, this.#maxBodyBytes);
    const turn = visit.exchange.relay({ hasDeadline: true, onDeparture: forwarding.abandon });
    if (turn) await turn;
    const answer = await app.call(forwarding, requestHead(visit, rule));
    return { ...answer, headers: answer.headers.filter(([name]) => !OF_THE_SOFTWARE.test(name)) };
  }

  /** An app that stays keeps its connections. */
  prepare(plan: SitePlan): () => void {
    const { settings } = plan;
    const rules = proxyRules(plan);
    const routes = new ProxyRoutes(rules);
    return () => {
      this.#routes = routes;
      this.#maxBodyBytes = settings["server.max_body_mb"] * 1024 * 1024;
      this.#timeoutMs = settings["server.idle_timeout_secs"] * 1000;
      const targets = new Set(rules.map(({ to }) => to));
      for (const [target, app] of this.#apps) {
        if (targets.delete(target)) continue;
        app[Symbol.dispose]();
        this.#apps.delete(target);
      }
      for (const target of targets) this.#apps.set(target, new App(target, () => this.#timeoutMs));
    };
  }

  problems(): Problem[] {
    return [...this.#apps.values()].flatMap((app) => app.problem ?? []);
  }

  [Symbol.asyncDispose](): Promise<void> {
    for (const app of this.#apps.values()) app[Symbol.dispose]();
    return Promise.resolve();
  }

  /** Whether the app could read the target as a path that a forced rule keeps from it. */
  #dodgesRule(target: string): boolean {
    const second = secondReading(target);
    if (typeof second !== "object") return false;
    return this.#site.rules()?.redirects.match(second.names).some(({ rule }) => rule.isForced) ??
      false;
  }
}
