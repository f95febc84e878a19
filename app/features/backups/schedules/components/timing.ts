const weekdays = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

/** Such as "Monday to Friday" for `1-5`, or "Monday and Thursday" for `1,4`. */
function weekdaysOf(field: string): string {
  const parts = field.split(",").map((part) =>
    part
      .split("-")
      .map((day) => weekdays[Number(day)])
      .join(" to "),
  );
  return new Intl.ListFormat("en-GB").format(parts);
}

/** Says the usual schedules in words. Any other is shown as it was typed, which is better than a wrong sentence. */
export function timingInWords(cron: string, timeZone: string): string {
  const asTyped = `Cron ${cron} (${timeZone})`;
  const [minute = "", hour = "", day, month, weekday = ""] = cron.split(/ +/);
  if (month !== "*") return asTyped;
  const isEveryDay = day === "*" && weekday === "*";
  if (isEveryDay && hour === "*") {
    // Cron starts a step again each hour, so only one that divides 60 keeps an even pace.
    const step = /^\*\/([2-6]|10|12|15|20|30)$/.exec(minute)?.[1];
    if (step) return `Every ${step} minutes`;
    if (/^\d+$/.test(minute)) return `Hourly at minute ${Number(minute)}`;
  }
  if (!/^\d+ \d+$/.test(`${hour} ${minute}`)) return asTyped;
  const time = `at ${hour.padStart(2, "0")}:${minute.padStart(2, "0")} ${timeZone}`;
  if (isEveryDay) return `Daily ${time}`;
  if (day === "*" && /^[0-7]([,-][0-7])*$/.test(weekday)) return `Every ${weekdaysOf(weekday)} ${time}`;
  return weekday === "*" && /^\d+$/.test(day ?? "") ? `Monthly on day ${Number(day)} ${time}` : asTyped;
}
