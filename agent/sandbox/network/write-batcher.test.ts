import { expect, onTestFinished, test, vi } from "vitest";
import { deferred } from "../../../lib/deferred.ts";
import { StartQueue } from "../../cri/start-queue.ts";
import { WriteBatcher } from "./write-batcher.ts";

test("in a burst, writes wait together for 400 ms, or until the burst ends", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const [queue, starts] = [new StartQueue(), deferred()];
  for (let n = 0; n < 5; n++) void queue.run(() => starts.promise);
  const batcher = new WriteBatcher(() => [queue]);
  let written = 0;
  const write = () => void batcher.wait().then(() => written++);

  write();
  await vi.advanceTimersByTimeAsync(399);
  write();
  expect(written).toBe(0);
  await vi.advanceTimersByTimeAsync(1);
  expect(written).toBe(2);

  write();
  await vi.advanceTimersByTimeAsync(1);
  expect(written).toBe(2);
  starts.resolve();
  await vi.advanceTimersByTimeAsync(1);
  expect(written).toBe(3);
});
