/**
 * The data folder: its permissions, atomic writes, keys, clients, backups, and the list of sites.
 * @module
 */

export * from "./clients.ts";
export * from "./data_folder.ts";
export * from "./etag_secret.ts";
export * from "./export.ts";
export * from "./export_drafts.ts";
export * from "./files.ts";
export * from "./identities.ts";
export * from "./import.ts";
export * from "./known_layouts.ts";
export * from "./known_sites.ts";
export * from "./last_start.ts";
export * from "./moved_sites.ts";
export * from "./named_sites.ts";
export * from "./permissions.ts";
export * from "./service_folder.ts";
export * from "./site_backup.ts";
export * from "./throwaway.ts";
