// What both roles ask of the operating system.
import { UserError } from "../model/errors.ts";
import type { Plan } from "./plan.ts";

const KNOWN_SYSTEMS = ["debian 12", "debian 13", "ubuntu 24.04"];

export async function checkSystem({ host, notes }: Plan): Promise<void> {
  if (!host.has("/run/systemd/system")) {
    throw new UserError(
      'this host was not booted with systemd, which set-up needs in order to run its services; see "Setting up by hand" in docs/production.md',
    );
  }
  const release = (await host.read("/etc/os-release")) ?? "";
  const field = (name: string): string => new RegExp(`^${name}="?([^"\n]*)`, "m").exec(release)?.[1] ?? "";
  if (!KNOWN_SYSTEMS.includes(`${field("ID")} ${field("VERSION_ID")}`)) {
    const name = field("PRETTY_NAME") || "an unknown system";
    notes.push(`Set-up is written for Debian 12 and 13 and Ubuntu 24.04, and this is ${name}.`);
  }
}

/** `wanted` has the package for each program, or for a file if it begins with "/". */
export function missingPackages({ host }: Plan, wanted: Record<string, string>): string[] {
  const has = (name: string): boolean => (name.startsWith("/") ? host.has(name) : host.hasProgram(name));
  return Object.entries(wanted).flatMap(([name, debian]) => (has(name) ? [] : [debian]));
}

/** Adds a rule such as "allow 9000/tcp" to ufw, if that is on and lacks it. */
export async function allowInUfw(plan: Plan, rule: string): Promise<void> {
  if (!/^ENABLED=yes/m.test((await plan.host.read("/etc/ufw/ufw.conf")) ?? "")) return;
  const added = (await plan.host.run("ufw", "show", "added")).split("\n");
  if (added.some((line) => line === `ufw ${rule}` || line.startsWith(`ufw ${rule} comment `))) return;
  const words = rule.split(" ");
  plan.command(`add the rule "${rule}" to ufw`, ["ufw", ...words, "comment", "Paddock"], {
    what: `delete the rule "${rule}" from ufw`,
    command: ["ufw", "delete", ...words],
  });
}
