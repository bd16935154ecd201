import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { hostname } from "node:os";
import { UserError } from "../model/errors.ts";
import { formatHostPort, isLoopback, parseHostPort } from "../model/host-port.ts";
import { isCurrent, type KeyPair, makeAuthority, makeServer } from "./certificates.ts";
import type { Host } from "./host.ts";
import { type ConfigValues, Plan } from "./plan.ts";
import { HIDDEN_FOLDERS, planRelease, planUnusedReleases, type Source } from "./release.ts";
import { allowInUfw, checkSystem, missingPackages } from "./system.ts";

export const OPERATOR_CONFIG = "/etc/paddock/operator.yaml";
const OPERATOR_UNIT = "paddock-operator.service";
export const OPERATOR_DATA = "/var/lib/paddock";

const USER = "paddock";
const PRIVATE = { mode: 0o600, owner: `${USER}:` };
const AUTHORITY = { key: "/etc/paddock/api-ca.key", certificate: "/etc/paddock/api-ca.pem" };
const SERVER = { key: "/etc/paddock/api.key", certificate: "/etc/paddock/api.pem" };

/** The operator's flags that name a file, and where set-up copies it for the operator's user. */
const CREDENTIALS = {
  "git-password-file": "/etc/paddock/git-token",
  "git-ssh-key": "/etc/paddock/git-key",
  "git-known-hosts": "/etc/paddock/known-hosts",
  "git-ca-file": "/etc/paddock/git-ca.pem",
};

/** What is left out stays as the last run had it. */
export interface OperatorOptions {
  repo?: string;
  branch?: string;
  path?: string;
  gitUsername?: string;
  credentials: Partial<Record<keyof typeof CREDENTIALS, string>>;
  listen?: string;
  agentListen?: string;
  /** The names and addresses by which others reach this host. */
  hosts?: string[];
  /** The files of a certificate of the administrator's own. */
  tls?: KeyPair;
  /** Where the caller's contexts are kept. */
  contextsFile: string;
  timeoutMs: number;
}

export interface Access {
  /** As this host reaches the API. */
  local: { api: string; dataDir: string; apiCaFile?: string };
  /** As others do. */
  api: string;
  agents: string;
}

export async function planOperator(
  host: Host,
  source: Source,
  options: OperatorOptions,
  answers: (access: Access) => Promise<boolean>,
): Promise<{ plan: Plan; access: Access }> {
  const plan = await Plan.open(host, "operator");
  await checkSystem(plan);
  const saved = await plan.configIn(OPERATOR_CONFIG);
  const repo = options.repo ?? saved.repo?.toString();
  if (repo === undefined) throw new UserError("give --repo, the config repository");
  if (HIDDEN_FOLDERS.test(repo)) {
    throw new UserError(`the operator's unit hides ${repo} from it; give a URL, or a folder such as /srv/fleet.git`);
  }
  const hosts = (plan.setting("hosts", options.hosts?.join()) ?? hostname().toLowerCase()).split(",");
  const listen = options.listen ?? String(saved.listen ?? "0.0.0.0:9080");
  const agentListen = options.agentListen ?? String(saved["agent-listen"] ?? "0.0.0.0:9000");
  const [api, agents] = [addressOf("listen", listen), addressOf("agent-listen", agentListen)];

  const usesSsh = /^(ssh:\/\/|[^/]+:(?!\/\/))/.test(repo);
  // A minimal Debian 13 has no useradd.
  const wanted = { git: "git", useradd: "passwd", "/etc/ssl/certs/ca-certificates.crt": "ca-certificates" };
  plan.packages(missingPackages(plan, { ...wanted, ...(usesSsh && { ssh: "openssh-client" }) }));
  const release = await planRelease(plan, source);
  if (!(await host.succeeds("getent", "passwd", USER))) {
    const account = ["--system", "--user-group", "--home-dir", OPERATOR_DATA, "--shell", "/usr/sbin/nologin"];
    plan.add(`create the user ${USER}`, () => host.run("useradd", ...account, USER));
  }

  const credentials = await planCredentials(plan, options.credentials);
  const isAdministrators = saved["tls-cert"] !== undefined && saved["tls-cert"] !== SERVER.certificate;
  const isWildcard = api.host === "0.0.0.0" || api.host === "::";
  const names = [...hosts, "localhost", "127.0.0.1", ...(isWildcard ? [] : [api.host])];
  const keepsTls = isAdministrators && !options.tls;
  const hasOwnCa = !keepsTls && (await planTls(plan, options.tls, [...new Set(names)]));
  const dataDir = String(saved["data-dir"] ?? OPERATOR_DATA);
  const config = {
    repo,
    branch: options.branch,
    path: options.path,
    "git-username": options.gitUsername,
    ...credentials,
    "data-dir": dataDir,
    listen,
    "agent-listen": agentListen,
    ...(!keepsTls && { "tls-cert": SERVER.certificate, "tls-key": SERVER.key }),
  };
  await plan.config(OPERATOR_CONFIG, config, { mode: 0o640, owner: `root:${USER}` });
  for (const { port } of [agents, api].filter((each) => !isLoopback(each.host))) {
    await allowInUfw(plan, `allow ${port}/tcp`);
  }

  const [name = ""] = hosts;
  const url = (at: string): string => `https://${formatHostPort(at, api.port)}`;
  const local = hasOwnCa
    ? { api: url(isWildcard ? "127.0.0.1" : api.host), dataDir, apiCaFile: AUTHORITY.certificate }
    : { api: url(name), dataDir };
  const access = { local, api: url(name), agents: formatHostPort(name, agents.port) };
  await plan.service(OPERATOR_UNIT, await release.shipped(`systemd/${OPERATOR_UNIT}`), {
    reads: [OPERATOR_CONFIG, SERVER.certificate, SERVER.key, ...Object.values(CREDENTIALS)],
    awaitReady: () => host.awaitService(OPERATOR_UNIT, options.timeoutMs, () => answers(access)),
  });

  // A new context becomes the current one, which must not happen to someone who already has another.
  const hasContext = /"name"/.test((await host.read(options.contextsFile)) ?? "");
  if (!hasContext && !String(saved.store).startsWith("etcd:")) {
    const flags = [
      "--api",
      local.api,
      "--data-dir",
      dataDir,
      ...(hasOwnCa ? ["--api-ca-file", AUTHORITY.certificate] : []),
    ];
    plan.command(
      `save the context "local" in ${options.contextsFile}`,
      [...release.command, "context", "add", "local", ...flags],
      {
        what: 'remove the context "local"',
        command: [...release.command, "context", "remove", "local"],
      },
    );
  }
  await planUnusedReleases(plan, plan.record.release);
  return { plan, access };
}

function addressOf(key: string, text: string): { host: string; port: number } {
  const address = parseHostPort(text);
  if (!address) throw new UserError(`${key} is ${JSON.stringify(text)}; a service needs a HOST:PORT with a fixed port`);
  return address;
}

async function planCredentials(plan: Plan, given: OperatorOptions["credentials"]): Promise<ConfigValues> {
  const config: ConfigValues = {};
  for (const [flag, copy] of Object.entries(CREDENTIALS)) {
    const file = given[flag as keyof typeof CREDENTIALS];
    if (file !== undefined) {
      await plan.file(copy, await readFile(file, "utf8"), PRIVATE);
      config[flag] = copy;
    } else if (copy in plan.record.files) await plan.keep(copy);
  }
  return config;
}

/** Resolves to whether the certificate is from set-up's own CA. */
async function planTls(plan: Plan, given: KeyPair | undefined, names: string[]): Promise<boolean> {
  const present = async (files: KeyPair): Promise<KeyPair | undefined> => {
    const [key, certificate] = [await plan.keep(files.key), await plan.keep(files.certificate)];
    return key && certificate ? { key, certificate } : undefined;
  };
  let server = given ? await readPair(given) : await present(SERVER);
  const hasOwnCa = plan.setting("tls", given && "given") !== "given";
  if (hasOwnCa) {
    const authority = (await present(AUTHORITY)) ?? (await makeAuthority(hostname()));
    await plan.file(AUTHORITY.key, authority.key, { mode: 0o600 });
    await plan.file(AUTHORITY.certificate, authority.certificate);
    if (!server || !isCurrent(server, authority, names)) server = await makeServer(authority, names);
  }
  if (!server) throw new UserError(`${SERVER.certificate} or its key is missing; give --tls-cert and --tls-key again`);
  await plan.file(SERVER.key, server.key, PRIVATE);
  await plan.file(SERVER.certificate, server.certificate);
  return hasOwnCa;
}

async function readPair(files: KeyPair): Promise<KeyPair> {
  const [key, certificate] = [await readFile(files.key, "utf8"), await readFile(files.certificate, "utf8")];
  try {
    if (new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key))) return { key, certificate };
  } catch {
    // The parsers' own messages name neither file.
  }
  throw new UserError(`${files.certificate} and ${files.key} are not a certificate and its key, both in PEM`);
}
