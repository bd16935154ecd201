import type { VNode } from "preact";
import type { InstanceStatus } from "../../../model/status.ts";
import { visible } from "../../format.ts";
import { Icon } from "../../parts/icon.tsx";
import { Card } from "../../parts/layout.tsx";
import { Empty } from "../../parts/states.tsx";
import { Ago } from "../../parts/values.tsx";

export function Findings({ instance: { isolation } }: { instance: InstanceStatus }): VNode {
  if (!isolation) {
    return (
      <Card title="Isolation findings">
        <Empty title="Not assessed yet">The agent assesses each new sandbox from inside, soon after it is made.</Empty>
      </Card>
    );
  }
  const { score, minimum, assessed_at, findings } = isolation;
  const open = ({ result }: { result: string }): number => Number(result !== "passed");
  return (
    <Card
      title="Isolation findings"
      aside={
        <span class="muted">
          assessed <Ago time={assessed_at} />
        </span>
      }
    >
      <p class="figure">
        <strong>{score ?? "No score"}</strong> {score !== null && "of 100"}
        {minimum !== null && (
          <span class={(score ?? 0) < minimum ? "mark bad" : undefined}>; its profile asks for {minimum}</span>
        )}
      </p>
      <ul class="list findings">
        {findings
          .toSorted((a, b) => open(b) - open(a))
          .map(({ check, result, detail, fix }, index) => {
            const tone = result === "passed" ? "good" : result === "failed" ? "bad" : "warn";
            return (
              <li key={index}>
                <span class={`mark ${tone}`} role="img" aria-label={result} title={result}>
                  <Icon name={tone === "warn" ? "unknown" : tone} />
                </span>
                <code>{check}</code>
                <div>
                  <p>{visible(detail)}</p>
                  {fix && <p class="muted">Fix: {fix}</p>}
                </div>
              </li>
            );
          })}
      </ul>
    </Card>
  );
}
