/** The text of `--help`. @module */

import { wrap } from "../tui/line.ts";
import {
  COMMAND_NAMES,
  type CommandName,
  COMMANDS,
  type CommandSpec,
  optionIn,
  type OptionName,
} from "./table.ts";

const WIDTH = 80;

/** `topic` is a command, a group such as `keys`, or anything else for the whole program. */
export function helpText(topic: string): string {
  const members = COMMAND_NAMES.filter((name) => name.startsWith(`${topic} `));
  if (members.length > 0) {
    return `Usage: onionhost ${topic} COMMAND [options]\n\nCommands:\n${commandList(members)}`;
  }
  const name = COMMAND_NAMES.find((command) => command === topic) ?? "";
  const options = `Options:\n${
    columns([...COMMANDS[name].options, "help" as const].map((option) => optionRow(option, name)))
  }`;
  if (name !== "") {
    return `${COMMANDS[name].help}.\n\nUsage: onionhost ${usageOf(name)} [options]\n\n${options}`;
  }
  return [
    `${COMMANDS[""].help}.`,
    "Usage:\n" + columns([
      ["onionhost --serve DIR", "Publish a folder"],
      ["onionhost --proxy-to 3000", "Publish the app on this port"],
      ["onionhost share report.pdf", "Send files to one person"],
      ["onionhost receive ./incoming", "Take files from one person"],
      ["onionhost clean a.pdf --output out", "Copy files without their metadata"],
      ["onionhost sites add blog --serve DIR", "Name a site, with its options"],
      ["onionhost --site blog", "Publish that site"],
      ["onionhost", "Publish the site in ./onionhost-data"],
      ["onionhost COMMAND --help", "Explain a command"],
    ]),
    `Commands:\n${commandList(COMMAND_NAMES.filter(Boolean))}`,
    options,
  ].join("\n\n");
}

function usageOf(name: CommandName): string {
  const { operand, choices }: CommandSpec = COMMANDS[name];
  return [name, choices?.join("|") ?? operand].filter(Boolean).join(" ");
}

function optionRow(name: OptionName, command: CommandName): [usage: string, help: string] {
  const { short, value, choices, help } = optionIn(command, name);
  return [
    `${short ? `-${short}, ` : ""}--${name}${value ? ` ${value}` : ""}`,
    choices ? `${help} (${choices.join(", ")})` : help,
  ];
}

function commandList(names: readonly CommandName[]): string {
  return columns(names.map((name) => [usageOf(name), COMMANDS[name].help]));
}

function columns(rows: readonly (readonly [string, string])[]): string {
  const indent = Math.max(...rows.map(([left]) => left.length)) + 4;
  return rows.map(([left, right]) =>
    `  ${left}`.padEnd(indent) + wrap(right, WIDTH - indent).join(`\n${" ".repeat(indent)}`)
  ).join("\n");
}
