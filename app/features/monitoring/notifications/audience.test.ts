import { expect, test } from "vitest";
import { audienceOfAlerts } from "./audience";

const apps = ["shop", "blog"].map((name) => ({ id: name, name }));
const nobody = "Nobody is notified when an alert fires.";

test.each<[string, object[], string | null]>([
  ["for all apps", [{}], null],
  ["for a deleted app", [{ app_id: "gone" }], nobody],
  [
    "turned off, failing or for other events",
    [{ enabled: false }, { failing: true }, { events: ["app.*"] }],
    nobody,
  ],
  [
    "for one app",
    [{ app_id: "shop" }],
    "Nobody is notified of an alert about blog, or one that belongs to no app.",
  ],
  [
    "for each app",
    [{ app_id: "shop" }, { app_id: "blog" }],
    "Nobody is notified of an alert that belongs to no app.",
  ],
])("with channels that are %s", (_, channels, warning) => {
  const usual = { enabled: true, failing: false, events: ["alert.*"], app_id: null };
  const all = channels.map((channel) => ({ ...usual, ...channel }));
  expect(audienceOfAlerts(all, apps).warning).toBe(warning);
});
