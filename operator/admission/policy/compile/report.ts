// Turns what the checks of single tests find into errors and warnings.
import { type Expression, lineOf, operatorOf, type RegoTerm, typeOfTerm } from "./ast.ts";
import { describeTypes, type Mismatch } from "./domain.ts";
import type { LintFinding } from "./findings.ts";
import type { Inference, LiteralValue, PossibleValue } from "./inference.ts";
import type { Scope } from "./scope.ts";

/** Where a test is written. */
export interface Site {
  term: RegoTerm;
  scope: Scope;
  expression?: Expression | undefined;
  /** As in LintFinding. */
  defersToCompiler?: boolean;
}

export class Report {
  readonly findings: LintFinding[] = [];
  /** Those of `findings` that leave a test no way to hold. */
  readonly impossible: LintFinding[] = [];
  readonly #inference: Inference;

  constructor(inference: Inference) {
    this.#inference = inference;
  }

  /** Reports the values that do not fit. One among others that do may be there on purpose, unless it looks like a typo. */
  addMismatches(
    site: Site,
    given: PossibleValue[],
    claim: string,
    test: (term: RegoTerm) => Mismatch | undefined,
  ): void {
    const unfit = given.flatMap((one): [LiteralValue, Mismatch][] => {
      const mismatch = "term" in one ? test(one.term) : undefined;
      return mismatch && "term" in one ? [[one, mismatch]] : [];
    });
    for (const [one, { advice, isTypo, isDoubtful, isNewCheck }] of unfit) {
      const { term, scope, kind } = one;
      // A list of what is allowed, as a data file has it, may hold nothing of use yet.
      const isDead = unfit.length === given.length && (kind === "written" || !isListTest(site));
      const isData = this.#inference.isData(one);
      const place = isData ? site : { term, scope };
      const finding: LintFinding = {
        file: place.scope.outline.file,
        line: lineOf(place.term),
        message: `${claim} ${shown(term)}${isData ? ", which a data file gives" : ""}; ${advice}`,
        severity: !isDoubtful && (isTypo || isDead) ? "error" : "warning",
        isNewCheck: isNewCheck || !isPlainTest(site.term, term),
        ...(site.defersToCompiler ? { defersToCompiler: true } : {}),
      };
      this.findings.push(finding);
      if (unfit.length === given.length && finding.severity === "error") this.impossible.push(finding);
    }
  }

  add({ term, scope }: Site, message: string, isSure = true, neverHolds = isSure): void {
    const severity = isSure ? "error" : "warning";
    const finding: LintFinding = { file: scope.outline.file, line: lineOf(term), message, severity, isNewCheck: true };
    this.findings.push(finding);
    if (neverHolds) this.impossible.push(finding);
  }
}

function shown(term: RegoTerm): string {
  if (term.type === "null") return "null";
  if (term.type === "object") return "this object";
  const isScalar = ["string", "number", "boolean"].includes(term.type);
  return isScalar ? JSON.stringify(term.value) : describeTypes([typeOfTerm(term) ?? "value"]);
}

function isListTest({ term }: Site): boolean {
  return term.type === "call" && operatorOf(term.value[0]).startsWith("internal.member");
}

/** Whether it directly compares a field of `input` with a literal. The first release checked such tests too. */
function isPlainTest(test: RegoTerm, literal: RegoTerm): boolean {
  const isField = (term: RegoTerm): boolean =>
    term.type === "ref" &&
    term.value[0]?.value === "input" &&
    term.value.slice(1).every(({ type }) => type === "string");
  return (
    test.type === "call" &&
    /^(eq|equal|neq)$/.test(operatorOf(test.value[0])) &&
    test.value.includes(literal) &&
    test.value.some(isField)
  );
}
