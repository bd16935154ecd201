import { CIDR } from "./cidr.ts";
import { COLLECTIONS } from "./collections.ts";
import { DOCUMENTS } from "./documents.ts";
import { ENCODINGS } from "./encodings.ts";
import { globBuiltins } from "./glob.ts";
import { HASHES } from "./hashes.ts";
import { type Builtins, expected, text } from "./operands.ts";
import { PATCH } from "./patch.ts";
import { regexBuiltins } from "./regex.ts";
import { SEMVER } from "./semver.ts";
import { sprintf } from "./sprintf.ts";
import { STRINGS } from "./strings.ts";
import { TIME } from "./time.ts";
import { UNITS } from "./units.ts";

export interface BuiltinListeners {
  /** Receives the argument of each call of `trace`. */
  onNote?: (note: string) => void;
  /** Told when an answer may not be that of `opa eval`. */
  onDifference?: (message: string) => void;
}

/** The built-ins that the Wasm calls out for. A name added here becomes known to the compiler too. */
export function hostBuiltins({ onNote, onDifference }: BuiltinListeners = {}): Builtins {
  return {
    ...CIDR,
    ...COLLECTIONS,
    ...DOCUMENTS,
    ...ENCODINGS,
    ...HASHES,
    ...PATCH,
    ...SEMVER,
    ...STRINGS,
    ...TIME,
    ...UNITS,
    ...globBuiltins(),
    ...regexBuiltins(onDifference),
    sprintf: (format, values) => {
      if (values.type !== "array") throw expected("an array", values);
      return sprintf(text(format), values.items);
    },
    trace: (note) => {
      onNote?.(text(note));
      return true;
    },
  };
}
