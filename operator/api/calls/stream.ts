// Joins a caller's WebSocket to a stream on a node. Each side is read only as fast as the other takes it.
import { SendWindow } from "../../../lib/send-window.ts";
import { CHANNELS, SIGNALS, streamControlSchema, type StreamEvent } from "../../../model/streams.ts";
import { boundedText, STREAM_WINDOW } from "../../../model/wire.ts";
import type { StreamInput, StreamQuestion } from "../../../proto/gen/paddock/v1/agent.ts";
import type { Core } from "../../control/core.ts";
import type { ReadableFleet } from "../../fleet/readable.ts";
import type { InstanceRecord } from "../../store/records.ts";
import { parse } from "../errors.ts";
import { type SocketSession, StreamUnsupported } from "../websocket.ts";

export interface StreamTarget {
  instance: Pick<InstanceRecord, "id" | "node">;
  target: StreamQuestion["target"];
  /** Of the caller's token. */
  tenant?: string;
  /** Called once the node has the question. */
  onAccepted?: () => void;
}

/** Throws if the node's agent is from before streams. */
export function requireStreams({ fleet }: { fleet: ReadableFleet }, { node }: InstanceRecord): void {
  if (fleet.nodes.get(node)?.info.features?.includes("streams")) return;
  throw new StreamUnsupported(`the agent of the node ${node} is too old to stream; upgrade it`);
}

/** Resolves, once all output is sent, to the exit status if the target gave one. Rejects if the stream was cut off. */
export async function relayStream(
  { dispatch }: Pick<Core, "dispatch">,
  { instance: { id, node }, target, tenant, onAccepted }: StreamTarget,
  session: SocketSession,
): Promise<number | undefined> {
  const { socket, signal } = session;
  const window = new SendWindow(STREAM_WINDOW, signal);
  // A caller that reads nothing must not keep the stream from ending.
  let stopWaiting = (): void => {};
  signal.addEventListener("abort", () => stopWaiting());
  const sent = (sending: Promise<void>): Promise<void> =>
    new Promise((resolve) => (signal.aborted ? resolve() : void sending.then((stopWaiting = resolve))));
  const sendEvent = (event: StreamEvent): Promise<void> => sent(socket.sendJson(event));

  let send: (input: StreamInput) => void = () => {};
  const options = { signal, tenant, onAccepted: (given: typeof send) => ((send = given), onAccepted?.()) };
  for await (const answer of dispatch.call(node, { $case: "stream", value: { instanceId: id, target } }, options)) {
    if (answer.$case === "output") {
      await sent(socket.sendBytes(answer.value.stderr ? CHANNELS.stderr : CHANNELS.stdout, answer.value.data));
    } else if (answer.$case === "taken") {
      window.release(answer.value);
      await sendEvent({ type: "taken", count: answer.value });
    } else if (answer.$case === "opened") {
      passInput(session, window, send).catch(session.abort);
      await sendEvent({ type: "opened", instance: id, node });
    } else if (answer.$case === "notice") await sendEvent({ type: "notice", message: answer.value });
    else if (answer.$case === "exit") return answer.value.code;
    else if (answer.$case === "unsupported")
      throw new StreamUnsupported(`on the node ${node}, ${boundedText(answer.value)}`);
  }
  return undefined;
}

async function passInput(
  { socket, signal }: SocketSession,
  window: SendWindow,
  send: (input: StreamInput) => void,
): Promise<void> {
  let ended = false;
  for (;;) {
    const message = await socket.read();
    if (message === undefined) throw new Error("the caller left");
    const input = inputOf(message);
    if (ended && (input.$case === "data" || input.$case === "end")) throw new Error("input came after its end");
    ended ||= input.$case === "end";
    await window.take();
    signal.throwIfAborted();
    send({ input });
  }
}

function inputOf(message: string | Buffer): NonNullable<StreamInput["input"]> {
  if (typeof message !== "string") {
    if (message[0] !== CHANNELS.stdin) throw new Error(`a binary message must begin with the byte ${CHANNELS.stdin}`);
    return { $case: "data", value: message.subarray(1) };
  }
  const control = parse(streamControlSchema, jsonOf(message));
  if (control.type === "end") return { $case: "end", value: {} };
  if (control.type === "signal") return { $case: "signal", value: SIGNALS[control.signal] };
  return { $case: "resize", value: { columns: control.columns, rows: control.rows } };
}

export function jsonOf(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error("a text message must be JSON");
  }
}
