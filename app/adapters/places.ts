import { readFile } from "node:fs/promises";
import { Reader, type CityResponse } from "mmdb-lib";
import * as z from "zod";
import { toStorable } from "~/base/text";
import { second } from "~/base/time";

function describe(...parts: (string | undefined)[]): string | null {
  return toStorable(parts.filter(Boolean).join(", ").slice(0, 200)) || null;
}

/** The file is read for each look-up, because look-ups are rare and a city database would occupy 60 MiB permanently. */
export async function placeFromFile(file: string, address: string): Promise<string | null> {
  const found = new Reader<CityResponse>(await readFile(file)).get(address);
  return describe(found?.city?.names.en, found?.country?.names.en);
}

const answerSchema = z.object({
  status: z.string(),
  city: z.string().optional(),
  country: z.string().optional(),
});

/** Null when the service does not know the address. It says so with a status of 200. */
export async function placeFromIpApi(service: string, address: string): Promise<string | null> {
  const url = new URL(`/json/${address}?fields=status,message,city,country`, service);
  const response = await fetch(url, { signal: AbortSignal.timeout(2 * second), redirect: "error" });
  if (!response.ok) throw new Error(`${url.host} answered ${response.status}.`);
  const { status, city, country } = answerSchema.parse(await response.json());
  return status === "success" ? describe(city, country) : null;
}
