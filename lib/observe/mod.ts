/**
 * The logs, the counters, the metrics and the status.
 * @module
 */

export * from "./log_file.ts";
export * from "./logs.ts";
export * from "./prometheus.ts";
export * from "./status.ts";
export * from "./traffic.ts";
