import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { jittered } from "../../model/backoff.ts";
import { UserError, messageOf } from "../../model/errors.ts";
import { type JoinToken, parseJoinToken, secretDigest } from "../../model/join-token.ts";
import type { Log } from "../../model/log.ts";
import { NODE_NAME } from "../../model/names.ts";
import { HEARTBEAT_MS } from "../../model/wire.ts";
import { removeDrafts } from "../state/files.ts";
import type { Node } from "../worker/node.ts";
import { type Address, parseAddress } from "./address.ts";
import { backoffMs } from "./backoff.ts";
import type { LinkFailure } from "./failure.ts";
import { type Identity, type StoredIdentity, identityFile, load, save } from "./identity.ts";
import { generateKey, join } from "./join.ts";
import { renew } from "./renew.ts";
import { sync } from "./sync.ts";
import { loadTermTracker, termFile } from "./term-tracker.ts";

/** The wait, in heartbeats, after a failure that only a person can fix. */
const SLOW_BEATS = 4;
/** A session that ends sooner does not reset the back-off, or a fault that ends every session would spin. */
const STEADY_MS = 1000;
const RENEW_AGAIN_BEATS = 12;
const REPEAT_WARNING_MS = 60_000;

export interface LinkOptions {
  /** Each is HOST:PORT. */
  operators: string[];
  token?: string;
  name: string;
  dataDir: string;
  node: Node;
  log: Log;
  /** For tests. */
  heartbeatMs?: number;
}

export interface OperatorLink {
  /** Rejects with a UserError when joining is refused for good; resolves after `close()`. */
  done: Promise<void>;
  /** Whether it has a session now. */
  connected(): boolean;
  close(): Promise<void>;
}

export function startLink(options: LinkOptions): OperatorLink {
  const stop = new AbortController();
  const status = { connected: false };
  const done = run(options, status, stop.signal);
  const finished = done.catch(() => {});
  return {
    done,
    connected: () => status.connected,
    close() {
      stop.abort();
      return finished;
    },
  };
}

async function run(options: LinkOptions, status: { connected: boolean }, signal: AbortSignal): Promise<void> {
  const { name, dataDir, node, log, heartbeatMs = HEARTBEAT_MS } = options;
  const addresses = options.operators.map(parseAddress);
  const [first] = addresses;
  if (first === undefined) throw new UserError("no operator is named; give --operator HOST:PORT");
  await removeDrafts(dirname(identityFile(dataDir)));
  let saved = await load(dataDir);
  checkName(options, saved);
  let token = unusedToken(options, saved);
  const term = await loadTermTracker(dataDir, log);
  let failures = 0;
  let renewalTriedAt = -Infinity;
  /** By address, since the last session. */
  const latest = new Map<string, { failure: LinkFailure; warnedAt: number }>();

  async function keep(next: StoredIdentity): Promise<void> {
    await save(dataDir, next);
    saved = next;
  }

  async function joinAt(address: Address, given: JoinToken): Promise<Identity | LinkFailure> {
    const key = saved.joining_key ?? generateKey();
    if (saved.joining_key === undefined) await keep({ ...saved, joining_key: key });
    const identity = await join({ address, token: given, name, key, heartbeatMs, signal });
    if ("kind" in identity) return { ...identity, cause: `cannot join: ${identity.cause}` };
    await keep({ identity, used_tokens: [...saved.used_tokens, secretDigest(given.secret)] });
    token = undefined;
    log.info({ operator: address.text, node: name }, "joined");
    return identity;
  }

  async function syncAt(address: Address, identity: Identity): Promise<LinkFailure> {
    term.setAuthority(identity.authority);
    let connectedAt = Infinity;
    const onConnected = (): void => {
      connectedAt = performance.now();
      status.connected = true;
      latest.clear();
      log.info({ operator: address.text }, "connected to the operator");
    };
    const session = new AbortController();
    const leave = (): void => session.abort();
    signal.addEventListener("abort", leave);
    if (signal.aborted) leave();
    let renewal: Promise<unknown> | undefined;
    const onRenewalDue = (): void => {
      if (renewal || performance.now() - renewalTriedAt < RENEW_AGAIN_BEATS * heartbeatMs) return;
      renewalTriedAt = performance.now();
      renewal = renew({ address, identity, heartbeatMs, signal: session.signal })
        .then((renewed) => keep({ ...saved, identity: renewed }))
        .then(leave, (error) => log.warn({ cause: messageOf(error) }, "cannot renew the certificate; trying again"))
        .finally(() => (renewal = undefined));
    };

    const others = addresses.filter(({ text }) => text !== address.text);
    const given = { address, others, identity, term, node, heartbeatMs, onConnected, onRenewalDue };
    const failure = await sync({ ...given, signal: session.signal }).finally(() => {
      status.connected = false;
      signal.removeEventListener("abort", leave);
      leave();
    });
    await Promise.allSettled([renewal, term.saved()]);
    if (performance.now() - connectedAt >= STEADY_MS) failures = 0;
    if (signal.aborted || !saved.identity || saved.identity === identity) return failure;
    log.info({ node: name }, "renewed the certificate");
    // Its first use retires the old one.
    return syncAt(address, saved.identity);
  }

  /** The identity goes first, so that a token is spent only when there is no other way in. */
  async function attempt(address: Address): Promise<LinkFailure> {
    const failure = saved.identity && (await syncAt(address, saved.identity));
    if (failure && failure.kind !== "foreign" && failure.kind !== "refused") return failure;
    if (token === undefined) {
      if (failure) return failure;
      throw new UserError(`this node has not joined yet; give --token, with a token from "paddock token create"`);
    }
    const joined = await joinAt(address, token);
    return "kind" in joined ? joined : syncAt(address, joined);
  }

  function note(address: Address, failure: LinkFailure): void {
    const before = latest.get(address.text);
    const repeats = before?.failure.kind === failure.kind && performance.now() - before.warnedAt < REPEAT_WARNING_MS;
    latest.set(address.text, { failure, warnedAt: repeats ? before.warnedAt : performance.now() });
    log[repeats ? "debug" : "warn"]({ operator: address.text, cause: failure.cause }, adviceFor(failure, options));
  }

  let address = first;
  while (!signal.aborted) {
    const failure = await attempt(address).catch((error: unknown): LinkFailure => {
      if (saved.identity === undefined) throw error;
      return { kind: "lost", cause: messageOf(error) };
    });
    if (signal.aborted) return;

    // One wrong address must neither end the agent nor slow its way to the others.
    const allAgree = addresses.every(
      ({ text }) => text === address.text || (latest.get(text)?.failure.kind ?? "lost") !== "lost",
    );
    const ofOneAddress = failure.kind === "foreign" || failure.kind === "stale";
    const permanent = failure.kind !== "lost" && (!ofOneAddress || allAgree);
    if (permanent && saved.identity === undefined) {
      const advice = failure.kind === "foreign" ? "; check --operator, or make a token on that operator" : "";
      throw new UserError(`operator ${address.text}: ${failure.cause}${advice}`);
    }
    note(address, failure);
    address = failure.next ?? addresses[addresses.indexOf(address) + 1] ?? first;
    if (failure.next) continue;
    const random = Math.random();
    // A round takes as long with many addresses as with one.
    const waitMs = permanent
      ? jittered(SLOW_BEATS * heartbeatMs, random)
      : backoffMs(Math.ceil(++failures / addresses.length), random) / addresses.length;
    await sleep(waitMs, undefined, { signal }).catch(() => {});
  }
}

function checkName({ name, dataDir }: LinkOptions, { identity }: StoredIdentity): void {
  if (!NODE_NAME.test(name)) {
    throw new UserError(
      `${JSON.stringify(name)} cannot name a node; use at most 64 lower-case letters, digits, dots and hyphens`,
    );
  }
  if (identity !== undefined && identity.name !== name) {
    throw new UserError(
      `${identityFile(dataDir)} belongs to the node "${identity.name}", not to "${name}"; ` +
        `give --name ${identity.name}, or another --data-dir`,
    );
  }
}

function unusedToken({ token, log }: LinkOptions, saved: StoredIdentity): JoinToken | undefined {
  if (!token) return undefined;
  try {
    const parsed = parseJoinToken(token);
    return saved.identity && saved.used_tokens.includes(secretDigest(parsed.secret)) ? undefined : parsed;
  } catch (error) {
    if (saved.identity === undefined) throw error;
    log.warn({ cause: messageOf(error) }, "ignoring the join token, since this node has joined");
    return undefined;
  }
}

function adviceFor({ kind }: LinkFailure, { name, dataDir }: LinkOptions): string {
  const rejoin = `restart the agent with a token from "paddock token create --node ${name}"`;
  switch (kind) {
    case "lost":
      return "no connection to the operator; trying again";
    case "foreign":
      return `this is not the node's operator; check --operator, or, if the operator lost its store, ${rejoin}`;
    case "stale":
      return (
        "a later leader has replaced this operator; if instead its store was restored or moved, " +
        `delete ${termFile(dataDir)} and restart the agent`
      );
    case "refused":
      return `the operator refuses this node; unless another machine has taken its place, ${rejoin}`;
    case "replaced":
      return "two agents share this node's identity; stop one, and join it under its own name and data directory";
    case "invalid":
      return "the operator refuses this node's report; check the agent's flags and version";
  }
}
