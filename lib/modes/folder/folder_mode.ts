/** Serves a folder. @module */

import type { Problem } from "../../base/part.ts";
import { contentKeyOf, type SitePlan } from "../../config/plan.ts";
import type { Settings } from "../../config/settings.ts";
import type { ResolverOptions } from "../../files/resolver.ts";
import type { RuleSet } from "../../files/rule_files.ts";
import { type Answer, bareAnswer } from "../../http/answer.ts";
import type { Handler } from "../../http/handler.ts";
import type { Mode, SiteContext } from "../mode.ts";
import { Folder, type FolderOptions } from "./folder.ts";

export class FolderMode implements Mode {
  readonly #site: SiteContext;
  /** It is undefined while the site has no files. */
  #folder: Folder | undefined;
  #key: string | undefined;
  #isClosing = false;

  constructor(site: SiteContext) {
    this.#site = site;
  }

  readonly handle: Handler = (visit) =>
    this.#isClosing ? bareAnswer(410) : this.#folder?.answerIfOwn(visit);

  readonly fallback: Handler = (visit) => this.#folder?.answer(visit);

  covers(path: string): boolean {
    return this.#folder?.has(path) ?? false;
  }

  rules(): RuleSet | undefined {
    return this.#folder?.rules();
  }

  isAvailable(): boolean {
    return this.#folder?.isAvailable() ?? true;
  }

  refresh(): void {
    this.#folder?.refresh();
  }

  errorPage(status: number): Answer | undefined {
    return this.#folder?.errorPage(status);
  }

  windDown(): Promise<void> {
    this.#isClosing = this.#folder !== undefined;
    return Promise.resolve();
  }

  prepare(plan: SitePlan): () => void {
    const key = contentKeyOf(plan);
    if (key === this.#key) return () => {};
    const folder = plan.files && !plan.files.only
      ? new Folder(folderOptions(plan.settings, plan.files), this.#site)
      : undefined;
    return () => {
      this.#folder = folder;
      this.#key = key;
    };
  }

  problems(): Problem[] {
    return this.#folder?.problems() ?? [];
  }

  async [Symbol.asyncDispose](): Promise<void> {}
}

export function folderOptions(settings: Settings, files: ResolverOptions): FolderOptions {
  return {
    ...files,
    indexFile: settings["site.index_file"],
    cleanUrls: settings["site.clean_urls"],
    spa: settings["site.spa_routing"],
    listings: settings["site.enable_directory_listing"],
    favicon: settings["site.favicon"],
    error404: settings["site.error_404"],
    error503: settings["site.error_503"],
    immutableHashedAssets: settings["site.immutable_hashed_assets"],
    origins: settings["site.origins"],
    mayWithhold: settings["site.strip_metadata"],
    assetCacheSecs: settings["tor.asset_cache_secs"],
    redirects: settings.redirects,
    headers: settings.headers,
  };
}
