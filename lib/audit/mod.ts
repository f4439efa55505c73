/**
 * Finds what a site's files give away, and decides what may be sent in their place.
 * @module
 */

export * from "./audit.ts";
export * from "./clean_copies.ts";
export * from "./exposure.ts";
export * from "./grouping.ts";
export * from "./inspector.ts";
export * from "./remedies.ts";
export * from "./resources.ts";
export * from "./verdict.ts";
