import { isIP } from "node:net";
import { expect, test } from "vitest";
import { AddressGuard } from "./outbound";

// The resolver is a table, so nothing is looked up or connected to.
function resolve(addresses: string[], allowed: string[] = [], url = "https://host.example") {
  return new AddressGuard(allowed, async () =>
    addresses.map((address) => ({ address, family: isIP(address) })),
  ).resolve(new URL(url));
}

test.each([
  "127.0.0.1",
  "10.1.2.3",
  "172.16.0.1",
  "192.168.1.1",
  "169.254.1.1",
  "100.64.0.1",
  "0.0.0.0",
  "::1",
  "fd00::1",
  "fe80::1",
  "::ffff:127.0.0.1",
  "64:ff9b::a00:1",
])("%s is refused", async (address) => {
  await expect(resolve([address])).rejects.toThrow("private or local address");
});

test("only the public or allowed addresses of a name are used", async () => {
  expect(await resolve(["10.0.0.1", "93.184.216.34"])).toEqual([{ address: "93.184.216.34", family: 4 }]);
  expect(await resolve(["10.0.0.1", "10.1.0.1"], ["10.0.0.0/16"], "http://host.example")).toEqual([
    { address: "10.0.0.1", family: 4 },
  ]);
  await expect(resolve(["93.184.216.34"], [], "http://host.example")).rejects.toThrow(
    "Use the https:// address",
  );
});
