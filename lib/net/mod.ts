/**
 * Listeners, and the gate that speaks HTTP/1 and HTTP/2 to visitors and to apps.
 * @module
 */

export * from "./dial_app.ts";
export * from "./external_listener.ts";
export * from "./gate.ts";
export * from "./http1/bodies.ts";
export * from "./http1/fetch_handler.ts";
export * from "./http1/forwarding.ts";
export * from "./http1/messages.ts";
export * from "./limits.ts";
export * from "./listen.ts";
export * from "./observer.ts";
export * from "./proxy_line.ts";
export * from "./target_listener.ts";
export * from "./tls_socket.ts";
export * from "./wire.ts";
