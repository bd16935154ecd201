import { z } from "zod";
import { formatTime, nextTimes, readCron, readTimeZone } from "./cron.ts";
import { choice, flag, reading, word } from "./fields.ts";

export const schedule = reading(
  (value) => (typeof value === "string" ? { cron: value } : value),
  z.strictObject({
    cron: word(readCron, z.string()).describe("Minute, hour, day of the month, month and day of the week."),
    time_zone: word(readTimeZone, z.string()).default("UTC").describe("A name from the tz database."),
    overlap: choice(["skip", "queue", "replace"])
      .default("skip")
      .describe("What to do if the previous scheduled run has not ended: `skip`, `queue` or `replace`."),
    suspend: flag.default(false).describe("Pauses the schedule, so that it starts no runs."),
  }),
);

export type Schedule = z.output<typeof schedule>;

/** The next three times, in the schedule's own zone. A suspended schedule has none. */
export function upcomingTimes(schedule: Schedule, now: number): string[] {
  return schedule.suspend ? [] : nextTimes(schedule, now, 3).map((time) => formatTime(time, schedule.time_zone));
}
