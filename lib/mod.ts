/**
 * onionhost as a library: `serveOnion` publishes a handler, `staticSite` makes one from a folder,
 * and `torClient` fetches through Tor. Importing this starts nothing.
 * @module
 */

export type { Failure } from "./base/errors.ts";
export { type ClientKeyPair, generateClientKey } from "./api/client_key.ts";
export type { TorOptions } from "./api/common_options.ts";
export {
  type OnionHandler,
  type OnionLimits,
  type OnionRequestInfo,
  type OnionServer,
  type OnionStats,
  type OnionStatus,
  serveOnion,
  type ServeOnionOptions,
  type ShutdownOptions,
} from "./api/serve_onion.ts";
export { staticSite, type StaticSiteHandler, type StaticSiteOptions } from "./api/static_site.ts";
export { type TorClient, torClient, type TorClientOptions } from "./api/tor_client.ts";
export type { BreakerOptions } from "./client/breaker.ts";
export type { DownloadOptions, DownloadProgress, DownloadResult } from "./client/download.ts";
export type { TorCall, TorClientEvent, TorClientStats, TorStep } from "./client/events.ts";
export type { Isolation, TorRequestInit } from "./client/fetch.ts";
export type { TorState } from "./tor/process/supervisor.ts";
export { TorError, type TorErrorCode } from "./tor/client/socks.ts";
