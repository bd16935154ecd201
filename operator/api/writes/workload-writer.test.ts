import { expect, test } from "vitest";
import { WorkloadWriter } from "./workload-writer.ts";

test("a tenant that has filled its queue of writes does not hold up another's", async () => {
  let asked = 0;
  const tip = () => Promise.reject(new Error(`turn ${++asked}`));
  const writer = new WorkloadWriter({ source: { writer: { tip } } } as any, false);
  const write = (tenant: string) =>
    writer.write({ name: "web", tenant } as any, undefined).catch(({ message }) => message);
  const shop = Array.from({ length: 101 }, () => write("shop"));
  const blog = write("blog");
  await writer.idle();
  expect([asked, await shop.at(-1), await blog]).toEqual([101, "100 writes are waiting", "turn 2"]);
});
