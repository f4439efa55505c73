/** IP addresses and CIDR ranges. IPv4 is held in its IPv6-mapped form. @module */

import { isIP } from "node:net";

export interface IpRange {
  readonly base: bigint;
  readonly hostBits: bigint;
}

const MAPPED_PREFIX = 0xffffn;

export function parseIp(text: string): bigint | undefined {
  const family = isIP(text);
  if (family === 0) return undefined;
  if (family === 4) return MAPPED_PREFIX << 32n | parseV4(text);
  const hexOnly = text.replace(/%.*/, "").replace(/\d+\.[\d.]+$/, (tail) => {
    const value = parseV4(tail);
    return `${(value >> 16n).toString(16)}:${(value & 0xffffn).toString(16)}`;
  });
  const [head = [], tail = []] = hexOnly.split("::").map((half) => half ? half.split(":") : []);
  const groups = [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail];
  return BigInt("0x" + groups.map((group) => group.padStart(4, "0")).join(""));
}

function parseV4(text: string): bigint {
  return BigInt(text.split(".").reduce((value, part) => value * 256 + Number(part), 0));
}

export function isV4(ip: bigint): boolean {
  return ip >> 32n === MAPPED_PREFIX;
}

/** Reads `10.0.0.0/8`, or one address as a range of one. */
export function parseIpRange(text: string): IpRange | undefined {
  const [, address = "", prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const ip = parseIp(address);
  const width = address.includes(":") ? 128 : 32;
  if (ip === undefined || Number(prefix) > width) return undefined;
  const hostBits = BigInt(width - Number(prefix ?? width));
  return { base: ip >> hostBits, hostBits };
}

export function inRanges(ip: bigint, ranges: readonly IpRange[]): boolean {
  return ranges.some(({ base, hostBits }) => ip >> hostBits === base);
}

export function isLoopback(address: string): boolean {
  const ip = parseIp(address);
  return ip === 1n || (ip !== undefined && ip >> 24n === (MAPPED_PREFIX << 8n | 127n));
}

/** Returns true for loopback, and for the ranges that the internet does not route. */
export function isPrivateAddress(address: string): boolean {
  const ranges = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "169.254.0.0/16", "fc00::/7"];
  const ip = parseIp(address);
  return isLoopback(address) ||
    (ip !== undefined && inRanges(ip, ranges.map((range) => parseIpRange(range)!)));
}

/** Returns true for `0.0.0.0` and `::`, which stand for every address of the machine. */
export function isWildcard(address: string): boolean {
  const ip = parseIp(address);
  return ip === 0n || ip === MAPPED_PREFIX << 32n;
}

/** `host:port`, with brackets round an IPv6 address. */
export function hostAndPort(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
