// Loaded only for a policy that calls for them. The Wasm calls out synchronously, so it cannot be `import()`.
import type * as Crypto from "node:crypto";
import { createRequire } from "node:module";
import type * as Re2 from "re2js";
import type * as Yaml from "yaml";

interface Libraries {
  "node:crypto": typeof Crypto;
  re2js: typeof Re2;
  yaml: typeof Yaml;
}

const USERS: Readonly<Record<keyof Libraries, string>> = { "node:crypto": "crypto.", re2js: "regex.", yaml: "yaml." };

export function library<Name extends keyof Libraries>(name: Name): Libraries[Name] {
  return createRequire(import.meta.url)(name) as Libraries[Name];
}

/**
 * Called before the first evaluation, so that loading does not count against its time limit. The Wasm does not list
 * the built-ins that replace its own, so `regex.match` loads its library at the first call.
 */
export function loadLibraries(builtins: readonly string[]): void {
  for (const [name, prefix] of Object.entries(USERS)) {
    if (builtins.some((builtin) => builtin.startsWith(prefix))) library(name as keyof Libraries);
  }
}
