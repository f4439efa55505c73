/**
 * The library's functions, which `lib/mod.ts` publishes.
 * @module
 */

export * from "./client_key.ts";
export * from "./common_options.ts";
export * from "./serve_onion.ts";
export * from "./static_site.ts";
export * from "./tor_client.ts";
