import { useSearchParams } from "@remix-run/react";
import type { ReactElement } from "react";
import { buttonClass } from "~/ui/button";
import { Problem } from "~/ui/error-page";
import { paths } from "~/ui/paths";

export function ProviderButtons({
  providers,
  query,
}: {
  providers: { id: string; name: string }[];
  query: Record<string, string>;
}): ReactElement | null {
  if (providers.length === 0) return null;
  return (
    <>
      <div className="grid gap-2">
        {providers.map(({ id, name }) => (
          <a key={id} href={paths.oauth(id, query)} className={buttonClass({})}>
            Continue with {name}
          </a>
        ))}
      </div>
      <p className="flex items-center gap-3 text-xs text-muted before:grow before:border-t before:border-line after:grow after:border-t after:border-line">
        or
      </p>
    </>
  );
}

export function SignInProblem(): ReactElement {
  const [query] = useSearchParams();
  const isForGit = query.get("state")?.startsWith("git.");
  return (
    <main className="mx-auto max-w-lg px-4 py-24">
      <Problem
        title={isForGit ? "The account was not linked" : "The sign-in did not go through"}
        back={{ to: isForGit ? paths.git : paths.login, name: "Go back" }}
      />
    </main>
  );
}
