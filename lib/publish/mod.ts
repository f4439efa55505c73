/**
 * Who runs the onion: a tor of our own, or another's. Each is a `Backend`.
 * @module
 */

export * from "./backend.ts";
export * from "./backends.ts";
export * from "./control_kind.ts";
export * from "./controlled_tor.ts";
export * from "./external_tor.ts";
export * from "./tor_setup.ts";
