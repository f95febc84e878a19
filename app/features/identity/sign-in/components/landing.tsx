import { GitBranch, ShieldCheck, Undo2 } from "lucide-react";
import type { ReactElement } from "react";
import { ButtonLink } from "~/ui/button";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";

const points = [
  {
    icon: GitBranch,
    title: "From git to a URL",
    text: "Paste a repository's address. Keelson works out how to build it, and gives it a home.",
  },
  {
    icon: ShieldCheck,
    title: "No dropped request",
    text: "A new version gets visitors only once it answers. The old one finishes what it began.",
  },
  {
    icon: Undo2,
    title: "A way back",
    text: "A broken release never replaces a working one, and a rollback needs no build.",
  },
];

export function Landing({ signUpIsOpen }: { signUpIsOpen: boolean }): ReactElement {
  return (
    <>
      <div className="mx-auto max-w-2xl space-y-5 py-14 text-center md:py-20">
        <h1 className="text-4xl font-semibold tracking-tight text-balance md:text-5xl">
          Ship your app without dropping a request
        </h1>
        <p className="text-lg text-balance text-muted">
          Keelson builds, runs and watches web apps, on a server that you can point to.
        </p>
        <div className="flex justify-center gap-2">
          <ButtonLink to={signUpIsOpen ? paths.signUp : paths.login} variant="primary">
            {signUpIsOpen ? "Create an account" : "Sign in to deploy"}
          </ButtonLink>
          <ButtonLink to={paths.plans}>See the plans</ButtonLink>
        </div>
      </div>
      <div className="grid gap-4 md:grid-cols-3">
        {points.map(({ icon: Icon, title, text }) => (
          <Card key={title}>
            <h2 className="flex items-center gap-2 font-semibold">
              <Icon className="text-accent" /> {title}
            </h2>
            <p className="text-muted">{text}</p>
          </Card>
        ))}
      </div>
    </>
  );
}
