// The operator's metrics. They last as long as the process; those of the fleet are there only while it leads.
import type { FastifyInstance } from "fastify";
import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { FleetEvent } from "../../../model/audit.ts";
import type { Sample } from "../../../model/samples.ts";
import { route } from "../../api/route.ts";
import type { Core } from "../../control/core.ts";
import { FORMATS, type NotificationFormat } from "../notify/formats.ts";
import { isolationFailureOf, ISOLATION_FAILURES } from "../notify/notification.ts";
import { zeroedCounter } from "./counter.ts";
import { FAULT_GAUGES, FLEET_GAUGES, readFleet, readSource, SOURCE_GAUGES } from "./gauges.ts";
import { RunMetrics } from "./run-metrics.ts";

export class OperatorMetrics {
  readonly #registry: Registry;
  readonly #leader: Gauge;
  readonly #counters;
  readonly #runs: RunMetrics;
  readonly #requests: Counter;
  readonly #durations: Histogram;
  #leading = (): boolean => false;

  constructor(registry: Registry) {
    this.#registry = registry;
    const registers = [registry];
    const counter = zeroedCounter.bind(undefined, registry);
    this.#leader = new Gauge({
      name: "paddock_leader",
      help: "1 while this operator leads.",
      registers,
      collect: () => this.#leader.set(Number(this.#leading())),
    });
    this.#counters = {
      commit: counter("paddock_commits_total", "Commits judged.", { result: ["applied", "held"] }),
      decision: counter("paddock_decisions_total", "New decisions of policy.", {
        result: ["approved", "denied", "undecided"],
      }),
      rollout: counter("paddock_rollouts_total", "Rollouts that ended.", {
        result: ["succeeded", "failed", "rolled_back"],
      }),
      lost: counter("paddock_nodes_lost_total", "Times that a node was taken for lost."),
      started: counter("paddock_container_starts_total", "Containers that started, restarts too."),
      isolation: counter("paddock_isolation_failures_total", "Isolation checks that failed.", {
        reason: ISOLATION_FAILURES,
      }),
      webhooks: counter("paddock_webhooks_total", "Webhooks of a forge.", { result: ["accepted", "refused"] }),
      sent: counter("paddock_notifications_total", "Tries to send a notification.", {
        format: Object.keys(FORMATS),
        result: ["delivered", "failed", "dropped"],
      }),
    };
    this.#runs = new RunMetrics(registry);
    const labelNames = ["route"];
    this.#requests = new Counter({
      name: "paddock_api_requests_total",
      help: "API requests answered.",
      labelNames: ["route", "code"],
      registers,
    });
    this.#durations = new Histogram({
      name: "paddock_api_request_duration_seconds",
      help: "From a request to the end of its answer.",
      buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10],
      labelNames,
      registers,
    });
  }

  onEvent(event: FleetEvent): void {
    const { kind, action } = event;
    const counters = this.#counters;
    if (kind === "commit" || kind === "decision" || kind === "rollout") counters[kind].inc({ result: action });
    else if (kind === "node" && action === "lost") counters.lost.inc();
    else if ((kind === "instance" || kind === "run") && action === "started") counters.started.inc();
    const reason = isolationFailureOf(event);
    if (reason) counters.isolation.inc({ reason });
  }

  countNotification(format: NotificationFormat, result: "delivered" | "failed" | "dropped"): void {
    this.#counters.sent.inc({ format, result });
  }

  countWebhook(refusal: string | undefined): void {
    this.#counters.webhooks.inc({ result: refusal === undefined ? "accepted" : "refused" });
  }

  /** Exposes these gauges until the result is closed. */
  exposeFaults(read: () => Record<keyof typeof FAULT_GAUGES, number>): { close(): void } {
    return { close: this.#registerGauges(FAULT_GAUGES, read) };
  }

  /** Exposes the fleet's gauges until the result is closed. */
  exposeFleet(core: Core, classes: readonly string[], leading: () => boolean): { close(): void } {
    this.#leading = leading;
    // A walk through a large fleet takes a while, so one serves every gauge and every scrape until something changes.
    let walked: ReturnType<typeof readFleet> | undefined;
    const forget = (): void => (walked = undefined);
    // The audit log grows even while the store cannot be written.
    const ends = [core.loop.subscribe(forget), core.audit.subscribe(forget)];
    ends.push(core.audit.subscribe((entry) => entry.kind === "run" && this.#runs.onEvent(core.fleet, entry)));
    ends.push(this.#registerGauges(FLEET_GAUGES, () => (walked ??= readFleet(core.fleet, classes))));
    ends.push(this.#registerGauges(SOURCE_GAUGES, () => readSource(core)));
    return {
      close: () => {
        this.#leading = () => false;
        this.#runs.forgetRuns();
        for (const end of ends) end();
      },
    };
  }

  /** Returns a function that removes the gauges again. */
  #registerGauges<Name extends string>(
    gauges: Record<Name, [help: string, ...labels: string[]]>,
    read: () => Record<Name, number | Sample[]>,
  ): () => void {
    const names = Object.keys(gauges) as Name[];
    for (const name of names) {
      const [help, ...labelNames] = gauges[name];
      const collect = (): void => {
        const reading: number | Sample[] = read()[name];
        gauge.reset();
        if (typeof reading === "number") gauge.set(reading);
        else for (const [labels, value] of reading) gauge.set(labels, value);
      };
      const gauge: Gauge = new Gauge({ name, help, labelNames, collect, registers: [this.#registry] });
    }
    return () => names.forEach((name) => this.#registry.removeSingleMetric(name));
  }

  addRoutes(app: FastifyInstance): void {
    app.addHook("onResponse", ({ method, routeOptions: { url, config } }, reply, done) => {
      // The pattern and never the URL, which holds names and whatever a stranger sends.
      const labels = { route: config.spec ? `${method} ${url}` : "other" };
      this.#requests.inc({ ...labels, code: reply.statusCode });
      this.#durations.observe(labels, reply.elapsedTime / 1000);
      done();
    });
    route(app, "GET /metrics", {
      id: "getMetrics",
      role: "read",
      summary: "Get this operator's metrics",
      replies: { 200: { type: "text/plain", description: "Prometheus's text format." } },
      handler: async ({ reply }) => reply.type(this.#registry.contentType).send(await this.#registry.metrics()),
    });
  }
}
