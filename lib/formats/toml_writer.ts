/** Writes a value as TOML, on one line. @module */

export function toToml(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(toToml).join(", ")}]`;
  if (typeof value !== "object" || value === null) {
    return JSON.stringify(value)?.replaceAll("\x7f", "\\u007f") ?? "";
  }
  const pairs = Object.entries(value).filter(([, item]) => item !== undefined)
    .map(([name, item]) => `${/^[\w-]+$/.test(name) ? name : toToml(name)} = ${toToml(item)}`);
  return `{ ${pairs.join(", ")} }`;
}
