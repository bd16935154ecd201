import type { VNode } from "preact";
import type { NodeSummary } from "../../model/overview.ts";
import { counted, cpu, memory, number } from "../format.ts";
import { linkTo, linkToWorkload } from "../route.ts";
import { Badge, ClassName, hueOf } from "./badges.tsx";
import { Gauge } from "./bar.tsx";

export function NodeTiles({ nodes }: { nodes: NodeSummary[] }): VNode {
  return (
    <ul class="tiles">
      {nodes.map((node) => (
        <NodeTile key={node.name} node={node} />
      ))}
    </ul>
  );
}

function NodeTile({ node }: { node: NodeSummary }): VNode {
  const { name, state, classes, memory_mb, cpu_millicores } = node;
  const used = classes.filter(({ instances }) => instances > 0);
  const idle = node.runtime_classes.filter((name) => !used.some((each) => each.name === name));
  return (
    <li class={state === "Ready" ? "tile" : "tile silent"}>
      <div class="row spread">
        <a
          class="name"
          href={linkTo("workloads", { node: name })}
          title={`${node.address}, agent ${node.agent_version}`}
        >
          {name}
        </a>
        <NodeState node={node} />
      </div>
      <div class="class-groups">
        {used.map((each) => (
          <ClassGroup key={each.name} group={each} />
        ))}
        {idle.length > 0 && (
          <p class="idle muted">
            {used.length > 0 ? "Also offers" : "Offers"} {idle.join(", ")}
          </p>
        )}
      </div>
      {troublesOf(node).map((text) => (
        <p key={text} class="fault warn">
          {text}
        </p>
      ))}
      <Gauge
        label="Memory"
        text={memory(memory_mb)}
        total={memory_mb.capacity}
        shares={classes.map((each) => ({ value: each.memory_mb, colour: hueOf(each.name) }))}
      />
      <Gauge
        label="CPU"
        text={cpu(cpu_millicores)}
        total={cpu_millicores.capacity}
        shares={[{ value: cpu_millicores.used, colour: "quiet" }]}
      />
    </li>
  );
}

function NodeState({ node: { state, cordoned, draining } }: { node: NodeSummary }): VNode {
  if (state !== "Ready") return <Badge tone={state === "Lost" ? "bad" : "warn"}>{state}</Badge>;
  if (cordoned) return <Badge tone="quiet">{draining ? "Draining" : "Cordoned"}</Badge>;
  return <span class="muted">Ready</span>;
}

/** A square for each instance. The keyboard and screen readers skip them, since the node's name leads to the same list. */
function ClassGroup({ group: { name, instances, first } }: { group: NodeSummary["classes"][number] }): VNode {
  return (
    <div class={`class-group ${hueOf(name)}`}>
      <span>
        <ClassName name={name} /> <span class="muted">{number(instances)}</span>
      </span>
      <span class="cells" aria-hidden="true">
        {first.map(({ workload, ready }, index) => (
          <a
            key={index}
            class={ready ? "cell" : "cell hollow"}
            tabIndex={-1}
            href={linkToWorkload(workload)}
            title={ready ? workload : `${workload}: not known to be ready`}
          />
        ))}
        {instances > first.length && <span class="muted">+{number(instances - first.length)}</span>}
      </span>
    </div>
  );
}

function troublesOf({ faults, pressure, strays }: NodeSummary): string[] {
  return [
    ...faults.map(({ runtime_class, reason, message }) => `${runtime_class}: ${message || reason}`),
    ...pressure.map((kind) => `Under ${kind} pressure, so it takes no new instance.`),
    ...(strays > 0 ? [`${counted(strays, "stray instance")} that Git does not explain.`] : []),
  ];
}
