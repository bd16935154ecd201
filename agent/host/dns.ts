import { readFileSync } from "node:fs";
import { silentLog, type Log } from "../../model/log.ts";
import type { DNSConfig } from "../../proto/gen/runtime/v1/cri.ts";

/** The host's own, and then the files in which local stubs list the servers behind them. */
export const RESOLV_CONFS = [
  "/etc/resolv.conf",
  "/run/systemd/resolve/resolv.conf",
  "/run/NetworkManager/no-stub-resolv.conf",
  "/run/dnsmasq/resolv.conf",
];

/** The first of the files that names a server which a sandbox can reach. In a sandbox, loopback is its own. */
export function sandboxDns(files: string[], log: Log): DNSConfig | undefined {
  for (const file of files) {
    const config = read(file);
    const servers = config.servers.filter((server) => !/^(127\.|::1$|0\.0\.0\.0$|::ffff:127\.)/.test(server));
    if (servers.length > 0) return { ...config, servers };
  }
  log.warn({ file: files[0] }, "the host has no name server off loopback, so containers cannot resolve names");
  return undefined;
}

/** For the node's resolver, which reaches loopback too. It asks a local stub only if it cannot see the servers behind it. */
export function hostDns(files: string[]): DNSConfig {
  return sandboxDns(files, silentLog) ?? read(files[0] ?? "");
}

/** Every start reads this small file, and the thread pool would put it behind the writes to disk. */
function read(file: string): DNSConfig {
  try {
    return parse(readFileSync(file, "utf8"));
  } catch {
    return parse("");
  }
}

function parse(text: string): DNSConfig {
  const config: DNSConfig = { servers: [], searches: [], options: [] };
  for (const line of text.split("\n")) {
    const [keyword, ...values] = line
      .replace(/[#;].*/, "")
      .trim()
      .split(/\s+/);
    if (keyword === "nameserver") config.servers.push(...values.slice(0, 1));
    if (keyword === "search" || keyword === "domain") config.searches = values.filter((value) => value !== ".");
    if (keyword === "options") config.options.push(...values);
  }
  return config;
}
