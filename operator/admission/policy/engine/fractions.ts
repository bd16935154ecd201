// OPA computes fractions in binary, with a mantissa of 64 bits. Its Wasm computes in decimal, with 18 digits, where
// 10 / 3 * 3 is less than 10, and 3 * 0.5 * 2 is "3.00", which is no whole number to other built-ins.
import { formatDigits } from "../builtins/float.ts";

/** Exact. The denominator is above 0. */
type Ratio = readonly [numerator: bigint, denominator: bigint];

const MANTISSA_BITS = 64;
/** Larger powers of ten would take long to write out. */
const MAX_EXPONENT = 4000;

const OPERATIONS = {
  plus: ([a, b], [c, d]) => [a * d + c * b, b * d],
  minus: ([a, b], [c, d]) => [a * d - c * b, b * d],
  times: ([a, b], [c, d]) => [a * c, b * d],
  over: ([a, b], [c, d]) => (c < 0n ? [-a * d, -b * c] : [a * d, b * c]),
} satisfies Record<string, (left: Ratio, right: Ratio) => Ratio>;

/** Whether a result of zero is -0, by which operands are negative. */
const IS_NEGATIVE_ZERO = {
  plus: (left, right) => left && right,
  minus: (left, right) => left && !right,
  times: (left, right) => left !== right,
  over: (left, right) => left !== right,
} satisfies Record<keyof typeof OPERATIONS, (left: boolean, right: boolean) => boolean>;

export function isPlainInteger(text: string): boolean {
  return /^-?\d+$/.test(text);
}

/** Applies an operation from left to right, and rounds at each step. Undefined for a division by zero. */
export function compute(operation: keyof typeof OPERATIONS, numbers: readonly string[]): string | undefined {
  const [first = "0", ...rest] = numbers;
  let [result, isNegative] = [nearest(ratioOf(first)).value, first.startsWith("-")];
  for (const operand of rest) {
    const exact: Ratio = OPERATIONS[operation](result, nearest(ratioOf(operand)).value);
    if (exact[1] === 0n) return undefined;
    result = nearest(exact).value;
    isNegative = exact[0] === 0n ? IS_NEGATIVE_ZERO[operation](isNegative, operand.startsWith("-")) : exact[0] < 0n;
  }
  return result[0] === 0n && isNegative ? "-0" : shortest(result);
}

function ratioOf(text: string): Ratio {
  const [, whole = "", fraction = "", exponent = "0"] = /^([-+]?\d*)\.?(\d*)(?:e([-+]?\d+))?$/i.exec(text) ?? [];
  const power = Number(exponent) - fraction.length;
  if (Math.abs(power) > MAX_EXPONENT) throw new Error(`the number ${text.slice(0, 40)} is too large or too small`);
  return scaled([BigInt(whole + fraction), 1n], 10n, power);
}

function scaled([numerator, denominator]: Ratio, base: bigint, power: number): Ratio {
  const factor = base ** BigInt(Math.abs(power));
  return power < 0 ? [numerator, denominator * factor] : [numerator * factor, denominator];
}

/** Of a ratio that is not negative. A tie goes to the even number. */
function rounded([numerator, denominator]: Ratio): bigint {
  const [quotient, twiceRest] = [numerator / denominator, 2n * (numerator % denominator)];
  return twiceRest > denominator || (twiceRest === denominator && quotient % 2n === 1n) ? quotient + 1n : quotient;
}

/** The closest binary number. Its size is `mantissa` times two to the power of `exponent`. */
function nearest([numerator, denominator]: Ratio): { value: Ratio; mantissa: bigint; exponent: number } {
  const sign = numerator < 0n ? -1n : 1n;
  const size: Ratio = [sign * numerator, denominator];
  let exponent = size[0].toString(2).length - denominator.toString(2).length - MANTISSA_BITS;
  const [over, under] = scaled(size, 2n, -exponent);
  if ((over / under) >> BigInt(MANTISSA_BITS) > 0n) exponent++;
  const mantissa = rounded(scaled(size, 2n, -exponent));
  return { value: scaled([sign * mantissa, 1n], 2n, exponent), mantissa, exponent };
}

/** The fewest digits that lie within half a step of the binary number. */
function shortest(value: Ratio): string {
  const [numerator, denominator] = value;
  const isWhole = numerator % denominator === 0n;
  if (isWhole && BigInt.asIntN(MANTISSA_BITS, numerator / denominator) === numerator / denominator) {
    return String(numerator / denominator);
  }
  const { mantissa, exponent } = nearest(value);
  const size = scaled([mantissa, 1n], 2n, exponent);
  for (let power = String(size[0]).length - String(size[1]).length; ; power--) {
    const digits = rounded(scaled(size, 10n, -power));
    const [over, under] = scaled(scaled([digits, 1n], 10n, power), 2n, 1 - exponent);
    const distance = over > 2n * mantissa * under ? over - 2n * mantissa * under : 2n * mantissa * under - over;
    if (distance < under || (distance === under && mantissa % 2n === 0n)) {
      return (numerator < 0n ? "-" : "") + formatDigits(String(digits), power, isWhole);
    }
  }
}
