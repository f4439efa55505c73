/**
 * Runs the C tor: its options, its process, its control port, its health, and its SOCKS port.
 * @module
 */

export * from "./client/client.ts";
export * from "./client/self_check.ts";
export * from "./client/socks.ts";
export * from "./config/bridge_checks.ts";
export * from "./config/bridges.ts";
export * from "./config/gateway.ts";
export * from "./config/service_config.ts";
export * from "./config/torified_systems.ts";
export * from "./config/torrc.ts";
export * from "./config/torrc_syntax.ts";
export * from "./control/add_onion.ts";
export * from "./control/borrowed_port.ts";
export * from "./control/filter_profile.ts";
export * from "./control/flush.ts";
export * from "./process/guest_service.ts";
export * from "./process/process.ts";
export * from "./process/program.ts";
export * from "./process/service.ts";
export * from "./process/supervisor.ts";
export * from "./process/versions.ts";
