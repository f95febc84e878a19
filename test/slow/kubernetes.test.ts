// The manifests against a real API server, with no node: strict about fields, and with each project's own definitions.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { Agent, fetch } from "undici";
import { beforeAll, describe, expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { rootApplication } from "~/adapters/kubernetes/applications";
import type { AppPlan, ClusterSetup } from "~/adapters/kubernetes/plan";
import { manifestText } from "~/adapters/kubernetes/resource";
import { scratchFolder } from "../support/cleanup";
import { plainPlan, render, sampleCluster, samplePlans } from "../support/cluster/plans";
import { Sealing } from "../support/cluster/sealing";
import { Daemon } from "../support/daemons";
import { quietPort } from "../support/installation";
import { selfSigned } from "../support/tls";
import { eventually } from "../support/waiting";

/** A folder with the CustomResourceDefinitions of Argo CD, K8up and Sealed Secrets. */
const definitions = process.env.KEELSON_TEST_CRDS ?? "";

describe.runIf(definitions)("a real API server", () => {
  let call: (method: string, route: string, body?: string) => ReturnType<typeof fetch>;
  let cluster: ClusterSetup;

  /** Server-side, as Argo CD applies them. The server reads the YAML itself. */
  async function apply(text: string) {
    const applied = [];
    for (const document of text.split(/^---\n/m).filter((one) => one.trim())) {
      const { apiVersion, kind, metadata } = parseAllDocuments(document)[0]!.toJS();
      const plural = kind.toLowerCase().replace(/y$/, "ie").replace(/ss$/, "sse");
      const place = `${apiVersion === "v1" ? "api" : "apis"}/${apiVersion}${metadata.namespace ? `/namespaces/${metadata.namespace}` : ""}`;
      const answer = await call(
        "PATCH",
        `/${place}/${plural}s/${metadata.name}?fieldManager=argocd&fieldValidation=Strict`,
        document,
      );
      const said = await answer.text();
      if (!answer.ok) throw new Error(`${kind}: ${said}`);
      if (answer.headers.get("warning")?.includes("PodSecurity"))
        throw new Error(`${kind}: ${answer.headers.get("warning")}`);
      applied.push(JSON.parse(said));
    }
    return applied;
  }

  const applyPlan = async (plan: AppPlan) => apply(Object.values(await render(plan, cluster)).join("---\n"));

  beforeAll(async () => {
    cluster = sampleCluster(new Sealing().certificate);
    const [folder, { cert, certFile, keyFile }] = [scratchFolder(), selfSigned("loopback")];
    const [etcd, peers, port] = [
      `http://127.0.0.1:${await quietPort()}`,
      await quietPort(),
      await quietPort(),
    ];
    const [tokens, accountKey] = [path.join(folder, "tokens"), path.join(folder, "accounts.pem")];
    writeFileSync(tokens, "token,admin,admin,system:masters\n");
    execFileSync("openssl", ["genrsa", "-out", accountKey, "2048"], { stdio: "ignore" });
    const start = (program: string, flags: Record<string, string | number>) =>
      new Daemon(
        program,
        Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`),
      );
    start("etcd", {
      "data-dir": path.join(folder, "etcd"),
      "listen-client-urls": etcd,
      "advertise-client-urls": etcd,
      "listen-peer-urls": `http://127.0.0.1:${peers}`,
    });
    const server = start("kube-apiserver", {
      "etcd-servers": etcd,
      "bind-address": "127.0.0.1",
      "secure-port": port,
      "token-auth-file": tokens,
      "advertise-address": "127.0.0.1",
      "endpoint-reconciler-type": "none",
      "tls-cert-file": certFile,
      "tls-private-key-file": keyFile,
      "service-account-issuer": "test",
      "service-account-key-file": accountKey,
      "service-account-signing-key-file": accountKey,
    });
    const dispatcher = new Agent({ connect: { ca: cert } });
    const headers = { authorization: "Bearer token", "content-type": "application/apply-patch+yaml" };
    call = (method, route, body) =>
      fetch(`https://127.0.0.1:${port}${route}`, { method, headers, body, dispatcher });
    await eventually("the API server", async () => (await call("GET", "/readyz")).ok).catch(() => {
      throw new Error(server.output.slice(-3000));
    });
    for (const file of readdirSync(definitions))
      await apply(readFileSync(path.join(definitions, file), "utf8"));
    await apply("apiVersion: v1\nkind: Namespace\nmetadata: { name: argocd }\n");
    await eventually("the definitions", async () =>
      apply(await manifestText(rootApplication(cluster, "root"))),
    );
  });

  test("accepts every kind of app, each applied over the one before", async () => {
    const kinds = new Set<string>();
    for (const plan of [...Object.values(samplePlans), plainPlan]) {
      // The Job before a restore cannot be changed, and belongs to one restore.
      const restore = plan.backups?.restore && { ...plan.backups.restore, id: `restore_${kinds.size}` };
      for (const { kind } of await applyPlan({
        ...plan,
        backups: plan.backups && { ...plan.backups, restore: restore ?? null },
      }))
        kinds.add(kind);
    }
    expect([...kinds].sort().join(" ")).toBe(
      "Application Backup Deployment Ingress Job Namespace NetworkPolicy PersistentVolumeClaim Restore Schedule SealedSecret Service",
    );
  });

  test("reads awkward names as the text that they are", async () => {
    const path = '/a "b"\u2028c \u0085 #\\ 😀 +argocd:skip-file-rendering';
    const files = [{ name: "y", path, content: "", executable: true }];
    const applied = await applyPlan({ ...plainPlan, variables: { NO: "", on: "", null: "" }, files });
    const { spec } = applied.find(({ kind }) => kind === "Deployment");
    expect(spec.template.spec.containers[0].volumeMounts).toMatchObject([{ mountPath: path, subPath: "y" }]);
    const sealed = applied.find(({ metadata }) => metadata.name.includes("-env-"));
    expect(Object.keys(sealed.spec.encryptedData)).toEqual(expect.arrayContaining(["NO", "on", "null"]));
  });

  test("refuses a field that a definition lacks", async () => {
    const [, schedule] = Object.entries(await render(samplePlans.rest, cluster)).find(([file]) =>
      file.endsWith("schedule.yaml"),
    )!;
    await expect(apply(schedule.replace("passwordSecretReg", "passwordSecretRef"))).rejects.toThrow(
      "passwordSecretRef",
    );
  });
});
