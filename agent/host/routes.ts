// The kernel answers these reads from memory, which takes less than a trip through the thread pool.
import { readFileSync } from "node:fs";
import { endianness } from "node:os";
import { networkOf, parseIp } from "../../model/ip.ts";

interface Route {
  device: string;
  network: bigint;
  prefix: number;
  metric: number;
  direct: boolean;
}

/** The interface on whose own link the address lies. Undefined if packets for it would go to a router, or nowhere. */
export function interfaceTo(ip: string): string | undefined {
  const address = parseIp(ip);
  if (!address) return undefined;
  const routes = address.family === 6 ? rowsOf("ipv6_route", 0).map(route6) : rowsOf("route", 1).map(route4);
  const [best] = routes
    .filter(({ network, prefix }) => networkOf(address, prefix).value === network)
    .toSorted((a, b) => b.prefix - a.prefix || a.metric - b.metric);
  return best?.direct && best.prefix > 0 ? best.device : undefined;
}

export function localInterfaces(): Set<string> {
  return new Set(readFileSync("/proc/self/net/dev", "utf8").match(/[^\s:]+(?=:)/g));
}

function rowsOf(table: string, headings: number): string[][] {
  const lines = readFileSync(`/proc/self/net/${table}`, "utf8").split("\n").slice(headings);
  return lines.filter((line) => line !== "").map((line) => line.trim().split(/\s+/));
}

function route4([device = "", destination = "", gateway = "", , , , metric, mask = ""]: string[]): Route {
  const bytes = Buffer.from(destination, "hex");
  return {
    device,
    network: BigInt(endianness() === "LE" ? bytes.readUInt32LE() : bytes.readUInt32BE()),
    prefix: Number.parseInt(mask, 16).toString(2).replaceAll("0", "").length,
    metric: Number(metric),
    direct: /^0+$/.test(gateway),
  };
}

function route6([destination = "", prefix = "", , , gateway = "", metric = "", , , , device = ""]: string[]): Route {
  return {
    device,
    network: BigInt(`0x${destination}`),
    prefix: Number.parseInt(prefix, 16),
    metric: Number.parseInt(metric, 16),
    direct: /^0+$/.test(gateway),
  };
}
