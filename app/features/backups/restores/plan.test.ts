import { expect, test } from "vitest";
import type { Actor } from "~/features/identity/accounts/actor";
import { emptyContents, type Contents } from "../backups/contents";
import { intentOfRestore, planRestore, type RestoreFacts, type RestorePlan } from "./plan";
import type { RestoreInput } from "./schemas";

const actor = { userId: "user", workspaceId: "ws", isAdmin: false } as Actor;
const data = { id: "vol_1", name: "data", is_empty: false };
const main = {
  id: "db_1",
  name: "main",
  is_empty: false,
  engine: "postgres",
  image: "postgres",
  hostname: "pg",
  file: "main.dump",
} as const;
const ofApp: Contents = {
  ...emptyContents({ kind: "app", id: "app_1", name: "shop" }),
  volumes: [data],
  databases: [main],
};
const unchanged: RestoreFacts = { appId: "app_1", volumes: [data], databases: [main] };
const deleted: RestoreFacts = { appId: null, volumes: [], databases: [] };

const plan = (input: RestoreInput, facts = unchanged, contents = ofApp): RestorePlan =>
  planRestore(actor, { contents, destinationId: "dest" }, input, facts);
const targets = ({ volumes, databases }: RestorePlan): (string | null)[] =>
  [...volumes, ...databases].map(({ targetId }) => targetId);

test("by default everything is restored in place, or as a new app if the app has been deleted", () => {
  expect(plan({})).toMatchObject({ mode: "in_place", appId: "app_1", configuration: true });
  expect(targets(plan({}))).toEqual(["vol_1", "db_1"]);
  expect(plan({}, deleted)).toMatchObject({ mode: "new_app", appId: null, configuration: true });
});

test("a new app replaces nothing of the original", () => {
  const intent = intentOfRestore(plan({ mode: "new_app", name: "copy" }), "shop");
  expect(intent).toMatchObject({ targets: [], configuration: undefined });
  expect(intent.additions?.map(({ subject }) => subject)).toEqual([
    "app copy",
    "volume data",
    "database main",
  ]);
});

test("a part is matched by its id, then by its name, and is created again if the app has neither", () => {
  const withVolumes = (...volumes: RestoreFacts["volumes"]): RestorePlan =>
    plan({ volume: "data" }, { ...unchanged, volumes });
  expect(targets(withVolumes({ id: "vol_2", name: "data" }, { id: "vol_1", name: "old" }))).toEqual([
    "vol_1",
  ]);
  expect(targets(withVolumes({ id: "vol_2", name: "data" }))).toEqual(["vol_2"]);
  expect(targets(withVolumes({ id: "vol_2", name: "other" }))).toEqual([null]);
});

test("a database of the same name but another engine is left alone", () => {
  const databases = [{ id: "db_2", name: "main", engine: "redis" }];
  expect(targets(plan({ database: "main" }, { ...unchanged, databases }))).toEqual([null]);
});

test("a path replaces only that file, and not the configuration", () => {
  expect(intentOfRestore(plan({ path: "/volumes/data/files/a/b.txt" }), "shop")).toMatchObject({
    targets: [{ kind: "volume", id: "vol_1", path: "a/b.txt" }],
    configuration: undefined,
  });
});

test("a folder of a foreign snapshot becomes a new volume, or replaces one of the workspace's", () => {
  const foreign = emptyContents({ kind: "snapshot", id: "snapshot_1", name: "host" });
  const facts = { ...deleted, volumes: [data] };
  expect(plan({ path: "/srv/uploads" }, facts, foreign)).toMatchObject({
    mode: "new_volume",
    volumes: [{ name: "uploads", targetId: null }],
  });
  expect(targets(plan({ path: "/srv", volume_id: "vol_1" }, facts, foreign))).toEqual(["vol_1"]);
  expect(() => plan({ path: "/srv", volume_id: "vol_9" }, facts, foreign)).toThrow("volume");
});

test.each<[RestoreInput, RestoreFacts, string]>([
  [{ volume: "logs" }, unchanged, 'no volume called "logs"'],
  [{ path: "/dumps/main.dump" }, unchanged, "Only what lies in a volume"],
  [{ volume_id: "vol_1" }, unchanged, "knows its volumes"],
  [{ mode: "new_app", volume: "data" }, unchanged, "gets the whole backup"],
  [{ mode: "new_volume", database: "main" }, unchanged, "no volume to restore"],
  [{ mode: "in_place" }, deleted, "The app has been deleted"],
  [{ path: "/volumes/data/files/a" }, { ...unchanged, volumes: [] }, "no longer there"],
])("%o is refused", (input, facts, message) => {
  expect(() => plan(input, facts)).toThrow(message);
});
