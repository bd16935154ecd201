// Decides when the registries are asked about a version, and records their answers. The scheduler only reads the result.
import type { FleetEvent } from "../../../model/audit.ts";
import { type Backoff, delayAfter } from "../../../model/backoff.ts";
import { messageOf } from "../../../model/errors.ts";
import { isLoopbackRegistry } from "../../../model/image.ts";
import type { Log } from "../../../model/log.ts";
import type { Fleet } from "../../fleet/fleet.ts";
import type { ImageLookups, WaitReason } from "../../scheduler/view.ts";
import { isFinished, targetOf, type Version, versionOf, type WorkloadRecord } from "../../store/records.ts";
import { describeSigner, digestsIn, lacksSignature, pinFor, rulesIdOf } from "../../store/signatures.ts";
import type { Loop } from "../loop.ts";
import { pullSecretOf } from "../secrets.ts";
import { imagesOf, type Inspection, Inspector, type InspectorDeps } from "./inspect.ts";

/** An image is often signed a moment after it is pushed. */
const RETRY: Backoff = { firstMs: 1000, maxMs: 60_000 };

export interface ImageChecksDeps extends Omit<InspectorDeps, "onSilence"> {
  fleet: Fleet;
  loop: Loop;
  emit: (event: FleetEvent) => void;
  log: Log;
}

interface Check {
  /** All that the answer depends on. When that changes, the check starts anew and a late answer is dropped. */
  inputs: string;
  state: "due" | "running" | "failed";
  failures: number;
  wait?: WaitReason;
  timer?: NodeJS.Timeout;
}

export class ImageChecks implements ImageLookups {
  readonly #deps: ImageChecksDeps;
  readonly #inspector: Inspector;
  /** By workload and revision. */
  readonly #checks = new Map<string, Map<string, Check>>();
  #closed = false;

  constructor(deps: ImageChecksDeps) {
    this.#deps = deps;
    this.#inspector = new Inspector({ ...deps, onSilence: () => this.#wake(...this.#checks.keys()) });
    deps.fleet.images = this;
    deps.loop.onScheduled = (workload) => this.#review(workload);
  }

  isResolving(record: WorkloadRecord, version: Version): boolean {
    const isSilent = imagesOf(version).some(
      (image) => image && !image.digest && this.#inspector.isSilent(record.tenant, image.registry),
    );
    return !isSilent && this.#mayResolve(version) && this.#checkOf(record, version)?.state !== "failed";
  }

  signatureWait(record: WorkloadRecord, version: Version): WaitReason | undefined {
    return this.#checkOf(record, version)?.wait;
  }

  close(): void {
    this.#closed = true;
    this.#inspector.close();
    for (const checks of this.#checks.values()) for (const { timer } of checks.values()) clearTimeout(timer);
  }

  #review(name: string): void {
    const record = this.#deps.fleet.workloads.get(name);
    const before = this.#checks.get(name);
    if (this.#closed) return;
    const checks = new Map<string, Check>();
    for (const version of record ? record.versions : []) {
      if (!record || !this.#needsCheck(record, version)) continue;
      const check = this.#checkOf(record, version) ?? { inputs: inputsOf(record, version), state: "due", failures: 0 };
      checks.set(version.revision, check);
      if (check.state === "due") void this.#run(record, version, check);
      // The scheduler has seen this failure by now.
      else if (check.state === "failed") check.timer ??= this.#retryLater(name, check, version);
    }
    for (const [revision, check] of before ?? []) if (checks.get(revision) !== check) clearTimeout(check.timer);
    if (checks.size > 0) this.#checks.set(name, checks);
    else this.#checks.delete(name);
  }

  #retryLater(name: string, check: Check, { terms }: Version): NodeJS.Timeout {
    const retry = (): void => {
      [check.state, check.timer] = ["due", undefined];
      // Without a signature to wait for, the next report from a node is soon enough to ask again.
      if (terms.signed_by) this.#wake(name);
    };
    return setTimeout(retry, terms.signed_by ? delayAfter(check.failures, RETRY) : RETRY.firstMs);
  }

  #needsCheck(record: WorkloadRecord, version: Version): boolean {
    const isUnpinnedTarget = version === targetOf(record) && !pinFor(record, version.revision);
    if (!isUnpinnedTarget && !(pinFor(record, version.revision) && lacksSignature(record, version))) return false;
    const { fleet } = this.#deps;
    if (fleet.secretError(version) && isUnpinnedTarget) return false;
    const own = fleet.instancesOf(record.name).filter(({ revision, stop }) => revision === version.revision && !stop);
    const isPlaced = own.some((instance) => !isFinished(instance));
    // A tag is resolved when it is first needed, and not while the workload waits for room or has no replicas.
    if (!version.terms.signed_by) return isPlaced && this.#mayResolve(version);
    // An instance that lacks its signature is not placed, and the workload waits instead.
    return isPlaced || (version === targetOf(record) && fleet.waitOf(record.name) !== undefined);
  }

  /** A mirror may have another digest for a tag than its registry has, and the nodes may reach only the mirror. */
  #mayResolve(version: Version): boolean {
    const covers = (list: readonly string[], registry: string): boolean =>
      list.includes(registry) || list.includes("*");
    return imagesOf(version).every((image) => {
      if (!image || image.digest) return true;
      const { registry } = image;
      if (covers(this.#deps.registries.mirrored, registry)) return false;
      // One node's word does not switch this off for the others. An older agent does not say what it mirrors.
      return this.#deps.fleet.mirrorLists.some((list) =>
        list ? !covers(list, registry) : isLoopbackRegistry(registry) || this.#inspector.isListed(registry),
      );
    });
  }

  async #run(record: WorkloadRecord, version: Version, check: Check): Promise<void> {
    const { name, tenant } = record;
    const { revision } = version;
    check.state = "running";
    const result = await this.#inspector.inspect(tenant, version, pinFor(record, revision)).catch(messageOf);

    const now = this.#deps.fleet.workloads.get(name);
    const current = now && versionOf(now, revision);
    if (this.#closed) return;
    if (!now || !current || this.#checkOf(now, current) !== check) return void (check.state = "due");
    check.state = "failed";
    check.failures++;
    if (typeof result === "string") {
      const message = `its signature cannot be checked: ${result}`;
      if (version.terms.signed_by) this.#report(current, check, { reason: "SignatureUnknown", message });
      else this.#deps.log.debug({ workload: name, cause: result }, "a node will resolve the tag");
    } else this.#record(now, current, check, result);
    this.#wake(name);
  }

  #record(record: WorkloadRecord, version: Version, check: Check, found: Inspection): void {
    const { fleet, loop, emit } = this.#deps;
    const { name: workload } = record;
    const { revision, commit } = version;
    const { digest, init, refusal } = found;
    if (refusal) this.#report(version, check, { reason: "ImageNotSigned", message: refusal.message }, refusal.digest);
    // A refused tag stays unpinned, so that a signed image can still be pushed under it.
    if (!pinFor(record, revision)) {
      if (refusal) return;
      loop.apply({ kind: "pin", workload, revision, digest, init });
    }
    const pinned = fleet.workloads.get(workload);
    const pin = pinned && pinFor(pinned, revision);
    if (!pinned || !pin || !version.terms.signed_by) return;

    const verified = found.signatures.filter((signature) => digestsIn(pin).includes(signature.digest));
    const others = pin.signatures?.filter((old) => !verified.some((each) => each.digest === old.digest)) ?? [];
    const refused = refusal && { rules: rulesIdOf(version), message: refusal.message };
    if (verified.length > 0 || refused?.rules !== pin.refusal?.rules || refused?.message !== pin.refusal?.message) {
      const next = { ...pin, signatures: [...verified, ...others], refusal: refused };
      fleet.putWorkload({ ...pinned, pins: pinned.pins.map((each) => (each === pin ? next : each)) });
    }
    for (const signature of verified) {
      const [signer, image_digest] = [describeSigner(signature), signature.digest];
      const message = `${image_digest} is signed by ${signer}`;
      emit({ kind: "image", action: "verified", message, workload, commit, image_digest, signer });
    }
  }

  /** A retry that ends as the last try did is not logged again. */
  #report({ workload, commit }: Version, check: Check, wait: WaitReason, image_digest?: string): void {
    const action = wait.reason === "ImageNotSigned" ? "refused" : "unknown";
    if (check.wait?.message !== wait.message)
      this.#deps.emit({ kind: "image", action, ...wait, workload: workload.metadata.name, commit, image_digest });
    check.wait = wait;
  }

  #checkOf(record: WorkloadRecord, version: Version): Check | undefined {
    const check = this.#checks.get(record.name)?.get(version.revision);
    return check && check.inputs === inputsOf(record, version) ? check : undefined;
  }

  #wake(...workloads: string[]): void {
    for (const name of workloads) this.#deps.fleet.dirty.add(name);
    this.#deps.loop.wake();
  }
}

function inputsOf(record: WorkloadRecord, version: Version): string {
  const pin = pinFor(record, version.revision);
  const { signed_by, registries } = version.terms;
  return JSON.stringify([record.tenant, pin && digestsIn(pin), signed_by, registries, pullSecretOf(version)?.id]);
}
