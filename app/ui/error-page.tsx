import { isRouteErrorResponse, useRouteError } from "@remix-run/react";
import { CircleAlert, SearchX } from "lucide-react";
import type { ReactElement } from "react";
import { buttonClass } from "./button";
import { Card, EmptyState } from "./page";
import { paths } from "./paths";

const titles: Record<number, string> = {
  403: "Not allowed",
  404: "Not found",
  409: "That is not possible",
  422: "That cannot be shown",
  429: "Too many requests",
};

export function ErrorPage(): ReactElement {
  return <Problem back={{ to: paths.home, name: "Go to the overview" }} />;
}

export function Problem({
  title,
  back,
}: {
  title?: string;
  back: { to: string; name: string };
}): ReactElement {
  const error = useRouteError();
  const status = isRouteErrorResponse(error) ? error.status : 500;
  const explained = isRouteErrorResponse(error) && (error.data as { message?: string } | null)?.message;
  const fallback =
    status === 404
      ? "There is no page at this address."
      : "Reload the page. If this repeats, an administrator can find the cause in Keelson's log.";
  return (
    <Card flush>
      <h1 className="sr-only">Error {status}</h1>
      <EmptyState
        icon={status === 404 ? SearchX : CircleAlert}
        title={title ?? titles[status] ?? "Something went wrong"}
        action={
          <a href={back.to} className={buttonClass({})}>
            {back.name}
          </a>
        }
      >
        {explained || fallback}
      </EmptyState>
    </Card>
  );
}
