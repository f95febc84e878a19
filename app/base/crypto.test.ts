import { expect, test } from "vitest";
import { keyIdOf, Keyring } from "./crypto";

const keyringOf = (key: string) => new Keyring(keyIdOf(key), () => [key]);

const keyring = keyringOf("a");

test("a sealed value opens only unchanged, for its own record, under its own key", () => {
  const sealed = keyring.seal("é\n😀", "row 1");
  expect(keyring.open(sealed, "row 1")).toBe("é\n😀");
  expect(keyring.seal("é\n😀", "row 1")).not.toBe(sealed);
  expect(() => keyring.open(sealed, "row 2")).toThrow();
  expect(() =>
    keyring.open(
      sealed.replace(/.(?=.{10}$)/, (letter) => (letter === "A" ? "B" : "A")),
      "row 1",
    ),
  ).toThrow();
  expect(() => keyringOf("b").open(sealed, "row 1")).toThrow("another master key");
});
