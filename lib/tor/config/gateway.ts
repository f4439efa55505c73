/**
 * A client tor's ports for an app, and the firewall rules that leave the app no other way.
 * @module
 */

import type { Option } from "./torrc_syntax.ts";

export interface GatewayPorts {
  readonly socks: number;
  readonly trans: number;
  readonly dns: number;
}

/** These are not 9050 or 9150, which a system's tor and Tor Browser take. */
export const DEFAULT_PORTS: GatewayPorts = { socks: 9060, trans: 9040, dns: 9053 };
/** Where the DNS port puts onion names. Being loopback, these lead nowhere without the rules. */
const ONION_NETWORK = "127.192.0.0/10";

export const HAS_TRANSPARENT_PORT: boolean = Deno.build.os === "linux";

export function gatewayOptions({ socks, trans, dns }: GatewayPorts): Option[] {
  const transparent: Option = ["TransPort", `127.0.0.1:${trans} IsolateDestAddr`];
  return [
    ["SocksPort", `127.0.0.1:${socks}`],
    ...(HAS_TRANSPARENT_PORT ? [transparent] : []),
    ["DNSPort", `127.0.0.1:${dns}`],
    ["AutomapHostsOnResolve", "1"],
    ["VirtualAddrNetworkIPv4", ONION_NETWORK],
  ];
}

export function firewallRules(uid: number, { socks, trans, dns }: GatewayPorts): string {
  const table = `table inet onionhost_gateway_${uid}`;
  return `# Sends the traffic of user ${uid} through onionhost's gateway, and drops the rest.
# Load it with "nft -f". A second load replaces the first, with no gap.
${table}
delete ${table}
${table} {
  # Ports on 127.0.0.1 that the app may connect to, such as its database's: elements = { 5432 }
  set local_ports {
    type inet_service
  }

  chain to_tor {
    type nat hook output priority -100; policy accept;
    meta skuid ${uid} meta nfproto ipv4 udp dport 53 redirect to :${dns}
    meta skuid ${uid} ip daddr ${ONION_NETWORK} meta l4proto tcp redirect to :${trans}
    meta skuid ${uid} ip daddr != 127.0.0.0/8 meta l4proto tcp redirect to :${trans}
  }

  chain output {
    type filter hook output priority 0; policy accept;
    # A datagram that is shorter than a DNS header crashes a tor with libevent 2.1.12.
    ip daddr 127.0.0.1 udp dport ${dns} udp length < 20 drop
    meta skuid ${uid} jump confined
    # The last packets of a closed socket have no user, and would go out around the redirection.
    oifname != "lo" meta l4proto tcp ct state invalid drop
  }

  chain confined {
    oifname "lo" ct direction reply accept
    ip daddr 127.0.0.1 tcp dport { ${socks}, ${trans} } accept
    ip daddr 127.0.0.1 udp dport ${dns} accept
    ip daddr 127.0.0.1 tcp dport @local_ports accept
    meta l4proto tcp reject with tcp reset
    drop
  }
}`;
}
