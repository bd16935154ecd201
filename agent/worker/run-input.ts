import { setTimeout as sleep } from "node:timers/promises";
import { deferred } from "../../lib/deferred.ts";
import { messageOf } from "../../model/errors.ts";
import { MAX_INPUT_BYTES } from "../../model/wire.ts";
import type { RunOrder } from "../../proto/gen/paddock/v1/agent.ts";
import type { CriClient } from "../cri/client.ts";
import type { Channel } from "../cri/streaming/channel.ts";
import { openRemoteInput } from "../cri/streaming/remote-command.ts";
import type { Feed, InstanceRecord } from "../reconciler/facts.ts";

/** For the stream that brings the rest of the input, from the container's start. */
const STREAM_WAIT_SECONDS = 60;
/** A runtime refuses to attach to a container that has ended, somewhat before it says that it has. */
const EXIT_WAIT_MS = 5000;

export interface FedInstance {
  updateRecord(change: Partial<InstanceRecord>): Promise<void>;
  wake(): void;
}

/** Writes a run's standard input to its container: first what came with the assignment, then what a stream brings. */
export class RunInput {
  /** The container that this agent has started, and owes its input. */
  feed: Feed | undefined;
  readonly #instance: FedInstance;
  /** The container's input, once the stream may write to it. Nothing if the container reads no more. */
  readonly #ready = deferred<Channel | undefined>();
  readonly #over = deferred();
  #stream: "awaited" | "open" | "used" = "awaited";
  #fed = false;

  constructor(instance: FedInstance) {
    this.#instance = instance;
  }

  /** Call before the container is started. */
  expect(containerId: string): void {
    this.feed = { containerId };
  }

  /** Feeds a running container, and never rejects. `ended` aborts when it no longer runs. */
  async deliver(cri: CriClient, containerId: string, run: RunOrder, ended: AbortSignal): Promise<void> {
    if (this.feed?.containerId !== containerId || this.feed.failure !== undefined) return;
    if (run.moreInput && this.#fed) return this.#fail("an earlier container has read the streamed part");
    this.#fed = true;
    const timer = run.moreInput ? setTimeout(() => this.#giveUpStream(), STREAM_WAIT_SECONDS * 1000) : undefined;
    try {
      const request = { containerId, stdin: true, tty: false, stdout: false, stderr: false };
      const input = await openRemoteInput((await cri.call("attach", request, 0, ended)).url);
      // Closing gives the container an end of file, so nothing else may close it.
      if (ended.aborted) return await input.close();
      ended.addEventListener("abort", () => void input.close());
      await Promise.all([drained(input), this.#write(input, run)]);
      if (this.feed.failure === undefined) void this.#instance.updateRecord({ inputPending: undefined });
    } catch (error) {
      const answers = await cri.call("containerStatus", { containerId }, 0, ended).catch(() => undefined);
      if (answers) await sleep(EXIT_WAIT_MS, undefined, { signal: ended }).catch(() => {});
      if (!ended.aborted) this.#fail(messageOf(error));
    } finally {
      clearTimeout(timer);
      this.finish();
    }
  }

  /** No container will read any more. */
  finish(): void {
    this.#ready.resolve(undefined);
    this.#over.resolve();
  }

  /** The stream's end of the input. It waits for the container, and can be had once. Nothing if no more is read. */
  async openStream(signal: AbortSignal): Promise<Channel | undefined> {
    if (this.#stream !== "awaited") throw new Error("the run's input has had its stream already");
    this.#stream = "open";
    const broken = deferred<undefined>();
    signal.addEventListener("abort", () => broken.resolve(undefined));
    const input = signal.aborted ? undefined : await Promise.race([this.#ready.promise, broken.promise]);
    // Nothing has been sent yet, so another stream may still bring all of it.
    if (signal.aborted) this.#stream = "awaited";
    if (!input || signal.aborted) return undefined;

    const over = this.#over.promise.then(() => void (this.#stream = "used"));
    return {
      output: () => nothingUntil(over),
      write: (data) => input.write(data),
      endInput: () => {
        if (this.feed?.failure !== undefined) return Promise.resolve();
        this.#stream = "used";
        return input.endInput();
      },
      close: () => {
        if (this.#stream === "open") this.#fail("the stream from the caller broke");
        return Promise.resolve();
      },
    };
  }

  async #write(input: Channel, run: RunOrder): Promise<void> {
    for (let at = 0; at < run.input.length; at += MAX_INPUT_BYTES) {
      await input.write(run.input.subarray(at, at + MAX_INPUT_BYTES));
    }
    if (run.moreInput) this.#ready.resolve(input);
    else await input.endInput();
  }

  #giveUpStream(): void {
    if (this.#stream === "awaited") this.#fail(`the caller did not send the rest within ${STREAM_WAIT_SECONDS} s`);
  }

  #fail(failure: string): void {
    if (this.feed) this.feed = { failure, ...this.feed };
    this.#instance.wake();
  }
}

/** Resolves once the runtime says that it has passed on all that the container would take. */
async function drained(input: Channel): Promise<void> {
  for await (const part of input.output()) if (part.$case === "exit") return;
}

function nothingUntil(end: Promise<unknown>): AsyncIterable<never> {
  return { [Symbol.asyncIterator]: () => ({ next: () => end.then(() => ({ done: true, value: undefined })) }) };
}
