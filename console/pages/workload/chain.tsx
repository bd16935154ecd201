// From commit to kernel. With an instance, every link is that instance's own, which in a rollout may be an old one.
import type { ComponentChildren, VNode } from "preact";
import type { Outcome, PolicyInput } from "../../../model/decision.ts";
import { kernelOf } from "../../../model/kernel.ts";
import type { CommitList } from "../../../model/overview.ts";
import { describeUnenforced } from "../../../model/limits.ts";
import type { InstanceStatus, WorkloadStatus } from "../../../model/status.ts";
import { currentOnly, useLive } from "../../connection/live.ts";
import { nameOf, visible } from "../../format.ts";
import { ClassName, KERNEL_LOOKS } from "../../parts/badges.tsx";
import { Icon, type IconName, type Tone } from "../../parts/icon.tsx";
import { Card } from "../../parts/layout.tsx";
import { Ago, CommitLink, Digest, Facts } from "../../parts/values.tsx";
import { linkTo, withQuery } from "../../route.ts";

interface Decision extends Outcome {
  input: Omit<PolicyInput, "profile"> & { profile: PolicyInput["profile"] | null };
}

const VERDICTS = {
  approved: ["good", "Approved"],
  denied: ["bad", "Denied"],
  undecided: ["bad", "No answer"],
} as const;
const FENCES = { nftables: "by the agent", external: "external", none: "none" };

export function Chain({ workload, instance }: { workload: WorkloadStatus; instance?: InstanceStatus }): VNode {
  const { commit, decision_id, policy_digest, image_digest, image_signer } = instance ?? workload;
  const decided = currentOnly(useLive<Decision>(decision_id ? `/decisions/${decision_id}` : undefined));
  const history = currentOnly(useLive<CommitList>(commit ? withQuery("/commits", { commit, limit: "1" }) : undefined));
  const summary = history.data?.commits[0]?.commit;
  const decision = decided.data;
  const profile = decision?.input.profile;
  const [tone, verdict] = decision
    ? VERDICTS[decision.verdict]
    : (["quiet", decided.error ? "Not readable" : decision_id ? "…" : "None"] as const);

  return (
    <Card title="From commit to kernel" aside={instance && <code class="muted">{instance.id}</code>}>
      <ol class="chain">
        <Link name="Commit" tone={commit ? "good" : "quiet"} value={commit ? <CommitLink id={commit} /> : "None"}>
          {summary?.subject && <p class="clamp">{visible(summary.subject)}</p>}
          <Facts
            facts={{ By: summary?.author ? visible(nameOf(summary.author)) : undefined, File: decision?.input.path }}
          />
        </Link>
        <Link name="Decision" tone={tone} value={verdict}>
          <Facts
            facts={{
              Profile: profile && `${profile.metadata.name} (${profile.spec.trust_level})`,
              Classes: decision?.verdict === "approved" && decision.runtime_classes.join(", "),
              Policy: policy_digest && <Digest value={policy_digest} />,
              Id: decision_id && <Digest value={decision_id} />,
            }}
          />
        </Link>
        <Link
          name="Image"
          tone={image_digest ? "good" : "quiet"}
          value={image_digest ? <Digest value={image_digest} /> : "No digest yet"}
        >
          <p>{decision?.input.workload.spec.image}</p>
          {image_signer && <Facts facts={{ "Signed by": visible(image_signer) }} />}
        </Link>
        <NodeLink instance={instance} />
        <KernelLink instance={instance} />
      </ol>
    </Card>
  );
}

function NodeLink({ instance }: { instance?: InstanceStatus }): VNode {
  if (!instance) return <Link name="Node" tone="quiet" value="Not placed" />;
  const { node, reason, runtime_class, pod_sandbox_id, ip, fence } = instance;
  const silent = reason === "NodeUnreachable" || reason === "NodeLost";
  return (
    <Link name="Node" tone={silent ? "warn" : "good"} value={<a href={linkTo("nodes", { q: node })}>{node}</a>}>
      {silent && <p>It is silent, so this is its last word.</p>}
      <Facts
        facts={{
          Class: <ClassName name={runtime_class} />,
          Sandbox: pod_sandbox_id && <Digest value={pod_sandbox_id} />,
          Address: ip,
          Fence: FENCES[fence],
          Limits: describeUnenforced(instance.unenforced_limits).join(". ") || null,
        }}
      />
    </Link>
  );
}

function KernelLink({ instance }: { instance?: InstanceStatus }): VNode {
  const kernel = instance && kernelOf(instance);
  if (!kernel && (instance?.reason === "SharedKernel" || instance?.reason === "KernelCheckFailed")) {
    return (
      <Link name="Kernel" tone="bad" value="Check not passed">
        <p>{visible(instance.message)}</p>
      </Link>
    );
  }
  if (!kernel) return <Link name="Kernel" tone="quiet" value="No container" />;
  const { tone, icon, label, meaning } = KERNEL_LOOKS[kernel];
  const seen = kernel === "shared" ? null : instance.kernel;
  return (
    <Link name="Kernel" tone={tone} icon={icon} value={label}>
      <p>{meaning}</p>
      {seen && (
        <Facts
          facts={{
            Release: seen.release,
            "Boot id": seen.boot_id && <Digest value={seen.boot_id} />,
            Checked: <Ago time={seen.checked_at} />,
          }}
        />
      )}
    </Link>
  );
}

function Link(props: {
  name: string;
  tone: Tone;
  icon?: IconName;
  value: ComponentChildren;
  children?: ComponentChildren;
}): VNode {
  return (
    <li>
      <div class={`joint ${props.tone}`}>
        <Icon name={props.icon ?? props.tone} />
        <h3>{props.name}</h3>
      </div>
      <div class="detail">
        <p class="value">{props.value}</p>
        {props.children}
      </div>
    </li>
  );
}
