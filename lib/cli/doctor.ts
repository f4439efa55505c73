/** `onionhost doctor`. @module */

import { diagnose } from "../doctor/diagnose.ts";
import { type Invocation, launchOf } from "./arguments.ts";
import { interruption, printJson, printLine, tell } from "./output.ts";

const STYLES = { PASS: "green", WARN: "yellow", FAIL: "red" } as const;

export async function doctor(invocation: Invocation): Promise<number> {
  const isDeep = invocation.options.has("deep");
  if (isDeep && Deno.stderr.isTerminal()) {
    tell("Visiting the site through Tor, which can take a minute...");
  }
  const checks = await diagnose(launchOf(invocation), { isDeep, signal: interruption() });
  const ok = checks.every(({ status }) => status !== "FAIL");
  if (invocation.options.has("json")) printJson({ ok, checks });
  else {
    for (const { name, status, message } of checks) {
      printLine([[STYLES[status], status], `  ${name}: ${message}`]);
    }
  }
  return ok ? 0 : 1;
}
