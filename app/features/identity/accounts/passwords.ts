import { hash, verify } from "@node-rs/argon2";

// Argon2id, the library's default, at the cost that OWASP's password storage guide recommends.
const cost = { memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 };

let lastRun: Promise<unknown> = Promise.resolve();

/** One at a time: each takes 19 MiB and one of the four threads that file and DNS calls also need. */
function inTurn<T>(work: () => Promise<T>): Promise<T> {
  const run = lastRun.then(work);
  lastRun = run.catch(() => undefined);
  return run;
}

export function hashPassword(password: string): Promise<string> {
  return inTurn(() => hash(password.normalize("NFKC"), cost));
}

/** Takes as long without a stored hash, so that timing does not tell which accounts exist. */
export async function passwordMatches(stored: string | null | undefined, password: string): Promise<boolean> {
  if (stored) return inTurn(() => verify(stored, password.normalize("NFKC")));
  await hashPassword(password);
  return false;
}
