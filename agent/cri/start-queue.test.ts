import { expect, onTestFinished, test, vi } from "vitest";
import { StartQueue } from "./start-queue.ts";

function queueWith(starts: number) {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const queue = new StartQueue();
  const begin = () => {
    let end!: () => void;
    const work = new Promise<void>((resolve) => (end = resolve));
    const done = queue.run(() => work);
    return () => (end(), done);
  };
  return { queue, begin, ends: Array.from({ length: starts }, begin) };
}

test("a burst ends when four starts are left", async () => {
  const { queue, ends } = queueWith(6);
  const listener = vi.fn<() => void>();
  queue.onBurstEnd(listener);
  await ends[0]();
  expect([queue.isInBurst, listener.mock.calls.length]).toEqual([true, 0]);
  await ends[1]();
  await ends[2]();
  expect([queue.isInBurst, listener.mock.calls.length]).toEqual([false, 1]);
});

test("a gap between two steps of a start does not count as idle", async () => {
  const { queue, begin, ends } = queueWith(1);
  const [listener, withdrawn] = [vi.fn<() => void>(), vi.fn<() => void>()];
  queue.onIdle(listener);
  queue.onIdle(withdrawn);
  queue.offIdle(withdrawn);
  await ends[0]();
  await vi.advanceTimersByTimeAsync(50);
  const endNext = begin();
  await vi.advanceTimersByTimeAsync(10_000);
  expect(listener).not.toHaveBeenCalled();
  await endNext();
  await vi.runAllTimersAsync();
  expect(listener).toHaveBeenCalledOnce();
  expect(withdrawn).not.toHaveBeenCalled();
});
