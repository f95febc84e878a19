// scripts/test.js looks for these, and says which suites it leaves out.
const missing = (process.env.KEELSON_TEST_MISSING ?? "").split(",");

export const hasDocker = !missing.includes("docker");
export const hasFirewall = hasDocker && !missing.includes("firewall");
export const isRoot = !missing.includes("root");
export const runtimes: ("docker" | "process")[] = hasDocker ? ["docker", "process"] : ["process"];
