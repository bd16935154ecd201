// The page that a commit status links to.
import type { Cause, Outcome } from "./commit-scope.ts";
import { DIALECTS } from "./dialects.ts";
import { type ForgeTarget, siteOf } from "./target.ts";

/** GitLab refuses a status with a longer link. */
const MAX_LINK = 255;

export interface LinkSettings {
  target: ForgeTarget;
  /** The operator's address, as browsers reach it. */
  advertised?: string;
  /** The folders that lead to the config root. */
  root?: readonly string[];
}

/** A denial links to its file. Other outcomes link to the console, which shows why a workload waits or has failed. */
export function linkTo(settings: LinkSettings, commit: string, { state, cause = {} }: Outcome): string | undefined {
  const pages = [consolePage(settings, cause), filePage(settings, commit, cause)];
  return (state === "denied" ? pages.reverse() : pages).find((url) => url !== undefined && url.length <= MAX_LINK);
}

function consolePage({ advertised }: LinkSettings, { workload }: Cause): string | undefined {
  return advertised && `${advertised.replace(/\/+$/, "")}/console/${workload ? `#/workloads/${workload}` : ""}`;
}

function filePage({ target, root = [] }: LinkSettings, commit: string, { file, line }: Cause): string | undefined {
  if (file === undefined || file === "." || !target.repo.includes("/")) return undefined;
  const path = [...root, ...file.split("/")].map((name) => encodeURIComponent(Buffer.from(name).toString())).join("/");
  const at = line === undefined ? "" : `#L${line}`;
  return `${siteOf(target)}/${target.repo}${DIALECTS[target.kind].filePage}/${commit}/${path}${at}`;
}
