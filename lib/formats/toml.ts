/** A TOML 1.1 parser whose values remember where they stood. @module */

import { lookalikeIn } from "../base/text_file.ts";

type DateType = "datetime" | "datetime-local" | "date-local" | "time-local";

/** `at` is an offset into the text. Dates stay as they were written. */
export type TomlValue =
  | { readonly at: number; readonly type: "string" | DateType; readonly value: string }
  | { readonly at: number; readonly type: "integer"; readonly value: bigint }
  | { readonly at: number; readonly type: "float"; readonly value: number }
  | { readonly at: number; readonly type: "bool"; readonly value: boolean }
  | TomlArray
  | TomlTable;

export interface TomlArray {
  readonly at: number;
  readonly type: "array";
  readonly value: TomlValue[];
  /** Made by `[[name]]`, which may add to it. */
  readonly open: boolean;
}

export interface TomlTable {
  readonly at: number;
  readonly type: "table";
  /** A Map, so that `__proto__` is a key like any other. */
  readonly value: Map<string, TomlValue>;
  readonly keyAt: Map<string, number>;
  /** How the table came to be, which decides who may add to it. */
  origin: "implied" | "header" | "dotted" | "inline";
}

export class TomlError extends Error {
  readonly at: number;

  constructor(message: string, at: number) {
    super(message);
    this.at = at;
  }
}

const MAX_NESTING = 64;

/**
 * TOML forbids a second `[site]`, and one after `site.directory = …`. With `reopensTables` it may
 * follow such a key or an empty `[site]`, so that it can be pasted under a generated file.
 */
export function parseToml(text: string, { reopensTables = false } = {}): TomlTable {
  return new Parser(text, reopensTables).document();
}

/** Parses one value that stands alone, as on the right of `=`. */
export function parseTomlValue(text: string): TomlValue {
  return new Parser(text).loneValue();
}

interface KeyPart {
  readonly name: string;
  readonly at: number;
}

const ESCAPES = new Map(
  Object.entries({ b: "\b", t: "\t", n: "\n", f: "\f", r: "\r", e: "\x1b", '"': '"', "\\": "\\" }),
);
const HEX_ESCAPE = /x\p{AHex}{2}|u\p{AHex}{4}|U\p{AHex}{8}/uy;
const DIGITS = String.raw`\d(?:_?\d)*`;
const WHOLE = String.raw`[+-]?(?:0|[1-9](?:_?\d)*)`;
const INTEGER = new RegExp(
  `^(?:${WHOLE}|0x[\\da-fA-F](?:_?[\\da-fA-F])*|0o[0-7](?:_?[0-7])*|0b[01](?:_?[01])*)$`,
);
const FLOAT = new RegExp(`^(?:${WHOLE}(?:\\.${DIGITS})?(?:[eE][+-]?${DIGITS})?|[+-]?(?:inf|nan))$`);
const TIME = String.raw`(?:[01]\d|2[0-3]):[0-5]\d(?::(?:[0-5]\d|60)(?:\.\d+)?)?`;
const LOCAL_TIME = new RegExp(`^${TIME}$`);
const DATE_TIME = new RegExp(
  String.raw`^(\d{4})-(\d\d)-(\d\d)([Tt ]${TIME}([Zz]|[+-](?:[01]\d|2[0-3]):[0-5]\d)?)?$`,
);
/** Longer than any number or date, and short enough for the patterns above. */
const MAX_WORD = 1024;
const BACKSLASH_HINT = "for a Windows path, use 'single quotes' or forward slashes";

/** The boolean that a word stands for in other formats. */
export function flagMeantBy(word: string): boolean | undefined {
  if (/^(true|yes|y|on|enabled?|1)$/i.test(word)) return true;
  return /^(false|no|n|off|disabled?|0)$/i.test(word) ? false : undefined;
}

class Parser {
  readonly #text: string;
  #at = 0;

  readonly #reopensTables: boolean;

  constructor(text: string, reopensTables = false) {
    this.#text = text;
    this.#reopensTables = reopensTables;
  }

  document(): TomlTable {
    const root = newTable("header", 0);
    let table = root;
    for (this.#skipBlankLines(); this.#at < this.#text.length; this.#skipBlankLines()) {
      if (this.#text[this.#at] === "[") table = this.#header(root);
      else this.#pair(table, 0);
      this.#skipToLineEnd();
      if (this.#at < this.#text.length && !this.#take(/\r?\n/y)) this.#expected("the line's end");
    }
    return root;
  }

  loneValue(): TomlValue {
    this.#skipSpace();
    const value = this.#value(0);
    this.#skipSpace();
    if (this.#at < this.#text.length) this.#expected("nothing after the value");
    return value;
  }

  #header(root: TomlTable): TomlTable {
    const at = this.#at;
    const isArray = this.#take(/\[\[?/y) === "[[";
    const key = this.#key();
    if (!this.#take(isArray ? /\]\]/y : /\]/y)) this.#expected(isArray ? '"]]"' : '"]"');

    const last = key.pop()!;
    let parent = root;
    for (const part of key) {
      const child = parent.value.get(part.name) ?? add(parent, part, newTable("implied", at));
      const table = child.type === "array" && child.open ? child.value.at(-1)! : child;
      if (table.type !== "table" || table.origin === "inline") {
        throw this.#definedTwice(parent, part);
      }
      parent = table;
    }

    const present = parent.value.get(last.name);
    if (isArray) {
      const array = present ?? add(parent, last, { type: "array", value: [], open: true, at });
      if (array.type !== "array" || !array.open) throw this.#definedTwice(parent, last);
      const table = newTable("header", at);
      array.value.push(table);
      return table;
    }
    if (!present) return add(parent, last, newTable("header", at));
    const isOpen = present.type === "table" &&
      (present.origin === "implied" || (this.#reopensTables && isUnwritten(present)));
    if (!isOpen) throw this.#definedTwice(parent, last);
    present.origin = "header";
    parent.keyAt.set(last.name, last.at);
    return present;
  }

  #pair(table: TomlTable, depth: number): void {
    const key = this.#key();
    if (!this.#take(/=[ \t]*/y)) this.#expected('"=" after the key');
    const value = this.#value(depth);
    const last = key.pop()!;
    for (const part of key) {
      const child = table.value.get(part.name) ?? add(table, part, newTable("dotted", part.at));
      if (child.type !== "table" || child.origin !== "dotted") {
        throw this.#definedTwice(table, part);
      }
      table = child;
    }
    if (table.value.has(last.name)) throw this.#definedTwice(table, last);
    add(table, last, value);
  }

  #definedTwice(parent: TomlTable, { name, at }: KeyPart): TomlError {
    const line = this.#text.slice(0, parent.keyAt.get(name)).split("\n").length;
    const remedy =
      parent.value.get(name)!.type === "table" || parent.value.get(name)!.type === "array"
        ? "move these lines there"
        : "keep one of the two";
    return new TomlError(
      `${JSON.stringify(name)} is already defined on line ${line}; ${remedy}`,
      at,
    );
  }

  #key(): KeyPart[] {
    const parts: KeyPart[] = [];
    do {
      this.#skipSpace();
      const at = this.#at;
      if (parts.length === MAX_NESTING) throw tooDeep(at);
      const quote = this.#take(/["']/y);
      const name = quote ? this.#string(quote) : this.#take(/[\w-]+/y) ?? this.#expected("a key");
      parts.push({ name, at });
      this.#skipSpace();
    } while (this.#take(/\./y));
    return parts;
  }

  #value(depth: number): TomlValue {
    const at = this.#at;
    if (depth === MAX_NESTING) throw tooDeep(at);
    const quote = this.#take(/"""|'''|["']/y);
    if (quote) return { type: "string", value: this.#string(quote), at };
    if (this.#take(/\[/y)) {
      const value: TomlValue[] = [];
      this.#list("]", () => value.push(this.#value(depth + 1)));
      return { type: "array", value, open: false, at };
    }
    if (this.#take(/\{/y)) {
      const table = newTable("inline", at);
      this.#list("}", () => this.#pair(table, depth + 1));
      return table;
    }
    const word = this.#take(/(?:\d{4}-\d\d-\d\d (?=\d))?[\w:.+-]+/y) ?? this.#expected("a value");
    const value = word.length <= MAX_WORD ? readWord(word, at) : undefined;
    if (value) return value;
    const flag = flagMeantBy(word);
    const hint = flag === undefined
      ? 'text needs "quotes"'
      : `write ${flag}, in lower case${word === "off" ? ', or "off" for text' : ""}`;
    throw new TomlError(`${word.slice(0, 40)} is not a valid number, date or boolean; ${hint}`, at);
  }

  #list(closer: string, readItem: () => void): void {
    for (this.#skipBlankLines(); this.#text[this.#at] !== closer; this.#skipBlankLines()) {
      readItem();
      this.#skipBlankLines();
      if (this.#text[this.#at] !== closer && !this.#take(/,/y)) {
        this.#expected(`"," or "${closer}"`);
      }
    }
    this.#at++;
  }

  /** Reads on from just after the opening `quote`. */
  #string(quote: string): string {
    const start = this.#at - quote.length;
    const isMultiline = quote.length === 3;
    if (isMultiline) this.#take(/\r?\n/y);
    let value = "";
    while (true) {
      value += this.#take(/[\t !#-&(-[\]-~\u0080-\uffff]+/y) ?? "";
      const character = this.#text[this.#at];
      if (this.#text.startsWith(quote, this.#at)) {
        // One or two quotes may stand just before the closing three.
        const run = isMultiline ? this.#take(/"{3,5}|'{3,5}/y)! : this.#take(/./y)!;
        return value + run.slice(quote.length);
      } else if (character === "\\" && quote[0] === '"') {
        value += this.#escape(isMultiline);
      } else if (character === "\\" || character === '"' || character === "'") {
        value += this.#take(/./y);
      } else if (isMultiline && this.#take(/\r?\n/y)) {
        value += "\n";
      } else if (character === undefined || character === "\n" || character === "\r") {
        const cause = lookalikeIn(value) ? `: it holds ${lookalikeIn(value)}` : "";
        throw new TomlError(`this text has no closing ${quote}${cause}`, start);
      } else {
        this.#expected("text without control characters");
      }
    }
  }

  #escape(isMultiline: boolean): string {
    const at = this.#at++;
    if (isMultiline && this.#take(/[ \t]*\r?\n/y)) {
      while (this.#take(/[ \t\n]+|\r\n/y));
      return "";
    }
    const hex = this.#take(HEX_ESCAPE);
    if (hex) {
      const code = parseInt(hex.slice(1), 16);
      if (code < 0xd800 || (code > 0xdfff && code <= 0x10ffff)) return String.fromCodePoint(code);
      throw new TomlError(`\\${hex} is not a Unicode character`, at);
    }
    const letter = this.#text[this.#at++] ?? "";
    const escaped = ESCAPES.get(letter);
    if (escaped !== undefined) return escaped;
    throw new TomlError(
      `a backslash starts an escape, and \\${letter} is none; ${BACKSLASH_HINT}`,
      at,
    );
  }

  #skipSpace(): void {
    this.#take(/[ \t]+/y);
  }

  #skipToLineEnd(): void {
    this.#take(/[ \t]*(?:#[\t -~\u0080-\uffff]*)?/y);
  }

  #skipBlankLines(): void {
    do this.#skipToLineEnd(); while (this.#take(/\r?\n/y));
  }

  /** Consumes what a sticky pattern matches here. */
  #take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.#text)?.[0];
    if (match) this.#at += match.length;
    return match;
  }

  #expected(wanted: string): never {
    const code = this.#text.codePointAt(this.#at);
    const character = code === undefined ? "" : String.fromCodePoint(code);
    const found = lookalikeIn(character) ??
      (character === "" || character === "\n" ? "the line's end" : JSON.stringify(character));
    throw new TomlError(`expected ${wanted}, found ${found}`, this.#at);
  }
}

/** Whether a table has no header with lines of its own under it. */
function isUnwritten({ origin, value }: TomlTable): boolean {
  return origin === "dotted" || (origin === "header" &&
    value.values().every((child) => child.type === "table" && child.origin === "header"));
}

function readWord(word: string, at: number): TomlValue | undefined {
  if (word === "true" || word === "false") return { type: "bool", value: word === "true", at };
  const digits = word.replaceAll("_", "");
  if (INTEGER.test(word)) {
    const value = BigInt(digits);
    if (BigInt.asIntN(64, value) !== value) throw new TomlError("this number exceeds 64 bits", at);
    return { type: "integer", value, at };
  }
  if (FLOAT.test(word)) {
    return { type: "float", value: Number(digits.replace("inf", "Infinity")), at };
  }
  if (LOCAL_TIME.test(word)) return { type: "time-local", value: word, at };

  const [, year, month, day, time, offset] = DATE_TIME.exec(word) ?? [];
  // The calendar repeats every 400 years, and Date.UTC would read a year below 100 as 19xx.
  const date = new Date(Date.UTC(Number(year) % 400 + 2000, Number(month) - 1, Number(day)));
  if (date.getUTCMonth() !== Number(month) - 1) return undefined;
  return { type: offset ? "datetime" : time ? "datetime-local" : "date-local", value: word, at };
}

function newTable(origin: TomlTable["origin"], at: number): TomlTable {
  return { type: "table", value: new Map(), keyAt: new Map(), origin, at };
}

function add<Value extends TomlValue>(table: TomlTable, key: KeyPart, value: Value): Value {
  table.value.set(key.name, value);
  table.keyAt.set(key.name, key.at);
  return value;
}

function tooDeep(at: number): TomlError {
  return new TomlError(`this nests deeper than the limit of ${MAX_NESTING} levels`, at);
}
