// A plan that is a required check must not let one tenant's broken file block the merges of all the others.
import { formatProblem, type Problem } from "../../model/problem.ts";
import { describeTenant } from "../../model/tenants.ts";
import { count } from "../../model/text.ts";
import { isWorkloadProblem, type Judgement } from "../admission/judge/judge.ts";
import { isMissingDependency } from "../admission/manifests/dependencies.ts";
import type { Tree } from "../admission/source/tree.ts";
import type { BaseState } from "./base-state.ts";
import { changedFiles } from "./trees.ts";

export interface UntouchedTenantProblems {
  /** Those of `head.problems` that do not fail the plan. */
  excused: ReadonlySet<Problem>;
  notes: string[];
}

/** The problems of tenants whose files the change leaves alone: those that they had, and dependencies that they lose. */
export async function untouchedTenantProblems(
  base: BaseState,
  tree: Tree,
  head: Judgement,
): Promise<UntouchedTenantProblems> {
  const { tenants } = head.config;
  const keyOf = ({ file, message }: Problem): string => `${file}\0${message}`;
  const known = new Set(base.judgement.problems.map(keyOf));
  const byTenant = new Map<string, Problem[]>();
  for (const problem of tenants.names.length > 0 ? head.problems : []) {
    if (!isWorkloadProblem(problem) || !(known.has(keyOf(problem)) || isMissingDependency(problem))) continue;
    const tenant = tenants.of(problem.file);
    const own = byTenant.get(tenant) ?? [];
    byTenant.set(tenant, own);
    own.push(problem);
  }
  if (byTenant.size === 0) return { excused: new Set(), notes: [] };

  const isOfThese = (path: string): boolean => path.startsWith("workloads/") && byTenant.has(tenants.of(path));
  for (const path of await changedFiles(base.tree, tree, isOfThese)) byTenant.delete(tenants.of(path));
  const notes = [...byTenant].map(([tenant, own]) => {
    const what = `${describeTenant(tenant)}, whose files this change leaves alone, has ${count(own.length, "problem")}`;
    return `${what}; that does not fail the plan: ${own.slice(0, 1).map(formatProblem).join()}`;
  });
  return { excused: new Set([...byTenant.values()].flat()), notes };
}
