// A folder for a root, and programs that only note what they were asked. test/boot runs the real ones.
import { cpSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { tempDir, type Files, writeFiles } from "../../test/support/repo.ts";
import { type Command, Host } from "../host.ts";
import type { Plan } from "../plan.ts";

const ROUTES = "Iface Destination Gateway Flags RefCnt Use Metric Mask\neth0 00000000 0102000A 3 0 0 0 00000000\n";
const PROVIDES: Record<string, string[]> = {
  iproute2: ["usr/bin/ip"],
  nftables: ["usr/sbin/nft"],
  e2fsprogs: ["usr/sbin/mkfs.ext4"],
  passwd: ["usr/sbin/useradd"],
  kmod: ["usr/sbin/modprobe"],
  "wireguard-tools": ["usr/bin/wg"],
  "openssh-client": ["usr/bin/ssh"],
  "ca-certificates": ["etc/ssl/certs/ca-certificates.crt"],
  "containernetworking-plugins": ["bridge", "host-local", "loopback", "portmap"].map((name) => `usr/lib/cni/${name}`),
};

export function fakeHost(files: Files = {}) {
  const root = tempDir();
  const put = (more: Files) => writeFiles(root, more);
  put({
    "run/systemd/system/x": "",
    "etc/os-release": 'ID=debian\nVERSION_ID="12"\n',
    "sys/fs/cgroup/cgroup.controllers": "",
    "proc/sys/net/ipv4/ip_forward": "0",
    "proc/net/route": ROUTES,
    "usr/bin/apt-get": "",
    ...files,
  });
  const state = {
    ran: [] as string[],
    active: new Set<string>(),
    log: "connected to the operator\njoined the mesh",
    failing: /^$/,
    user: false,
  };
  const ufw = new Set<string>();

  function answer(command: Command): string | false {
    const [program, ...args] = command;
    const [line, last] = [command.join(" "), args.at(-1)!];
    state.ran.push(line);
    if (state.failing.test(line)) return false;
    if (/^systemctl is-/.test(line)) return state.active.has(last) && "";
    if (line.startsWith("systemctl restart")) state.active.add(last);
    if (line.startsWith("systemctl disable")) state.active.delete(last);
    if (program === "containerd") return host.hasProgram(program) && read("usr/bin/containerd");
    if (program === "cp") cpSync(args.at(-2)!, last, { recursive: true });
    if (program === "useradd") state.user = true;
    if (program === "getent") return state.user && "";
    if (program === "journalctl") return state.log;
    if (line.startsWith("ufw allow")) ufw.add(line);
    if (line === "ufw show added") return [...ufw].join("\n");
    if (line.includes(" context add ")) put({ "root/contexts.json": '{"name": "local"}' });
    if (program === "apt-get" && args.includes("install")) {
      for (const name of args.slice(args.findLastIndex((arg) => arg.includes("=")) + 1))
        for (const path of PROVIDES[name] ?? [`usr/bin/${name}`]) put({ [path]: "" });
    }
    return "";
  }
  const host = new Host(root, async (command) => {
    const stdout = answer(command);
    return stdout === false ? { status: 1, stdout: "", stderr: "no" } : { status: 0, stdout, stderr: "" };
  });
  const read = (path: string) => readFileSync(join(root, path), "utf8");
  const mode = (path: string) => statSync(join(root, path)).mode & 0o777;
  const list = () => readdirSync(root, { recursive: true, encoding: "utf8" }).toSorted();
  return { host, state, put, read, mode, list };
}

/** As `npm run package` lays it out, but for the program. */
export function fakeArchive(build = "0.1.0-aaaa") {
  const root = tempDir();
  cpSync(join(import.meta.dirname, "../../deploy"), join(root, "deploy"), { recursive: true });
  writeFiles(root, { BUILD: build, "package.json": '{"version": "0.1.0"}', "bin/paddock": "" });
  return { root, node: join(root, "libexec/node") };
}

export const changesOf = (plan: Plan) => plan.changes.map(({ what }) => what);

export async function apply(plan: Plan) {
  for (const change of plan.changes) await change.apply();
  return changesOf(plan);
}
