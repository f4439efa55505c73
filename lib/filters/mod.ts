/**
 * What every answer passes: ranges, the side's headers, compression, inlining, rewriting, rules
 * and stripping.
 * @module
 */

export * from "./compression/best.ts";
export * from "./compression/cached_files.ts";
export * from "./inlining/assets.ts";
export * from "./inlining/round_trips.ts";
export * from "./secure_headers.ts";
export * from "./site_filters.ts";
