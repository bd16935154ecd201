import { expect, test } from "vitest";
import { changedLines } from "./changed-lines.ts";

test("the first table passes whole, and then only the rows that differ from the table before", () => {
  const table = (...rows: string[]) => ["Source  repo", "", ...rows];
  const first = table("a  Pending", "b  Pending");
  const lines = [...first, ...table("a  Running", "b    Pending"), ...table("a  Pending", "b  Pending")];
  expect(lines.filter(changedLines())).toEqual([...first, "a  Running", "a  Pending"]);
});
