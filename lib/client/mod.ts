/**
 * HTTP through Tor: requests with retries, and downloads on several circuits.
 * @module
 */

export * from "./breaker.ts";
export * from "./cookies.ts";
export * from "./download.ts";
export * from "./events.ts";
export * from "./fetch.ts";
export * from "./part_file.ts";
export * from "./range_replies.ts";
export * from "./transport.ts";
