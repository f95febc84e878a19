import type { LinksFunction } from "@remix-run/node";
import { Links, Meta, Outlet, Scripts, ScrollRestoration, useRouteLoaderData } from "@remix-run/react";
import { useContext, type ReactElement, type ReactNode } from "react";
import { PageNotices } from "~/ui/connection";
import { ErrorPage } from "~/ui/error-page";
import { Nonce } from "~/ui/nonce";
import { fixedTitle } from "~/ui/paths";
import theme from "~/ui/theme.css?url";
import { openLoader } from "~/web/pages";

export const meta = fixedTitle();

// The theme is in the first bytes of the page, so nothing flashes.
export const loader = openLoader(async ({ actor }) => ({ theme: actor?.theme ?? "system" }));

export const links: LinksFunction = () => [
  { rel: "stylesheet", href: theme },
  { rel: "icon", href: "/favicon.svg", type: "image/svg+xml" },
];

export function Layout({ children }: { children: ReactNode }): ReactElement {
  const nonce = useContext(Nonce);
  const chosen = useRouteLoaderData<typeof loader>("root")?.theme;
  return (
    <html lang="en" data-theme={chosen}>
      <head>
        <meta charSet="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <Meta />
        <Links />
      </head>
      <body>
        {children}
        <ScrollRestoration nonce={nonce} />
        <Scripts nonce={nonce} />
      </body>
    </html>
  );
}

export default function Root(): ReactElement {
  return (
    <>
      <Outlet />
      <PageNotices />
    </>
  );
}

export function ErrorBoundary(): ReactElement {
  return (
    <main className="mx-auto max-w-lg px-4 py-24">
      <ErrorPage />
    </main>
  );
}
