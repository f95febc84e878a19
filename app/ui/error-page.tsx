import { isRouteErrorResponse, useRouteError } from "@remix-run/react";
import { CircleAlert, SearchX } from "lucide-react";
import type { ReactElement } from "react";
import { buttonClass } from "./button";
import { Card, EmptyState } from "./page";
import { paths } from "./paths";

const titles: Record<number, string> = { 403: "Not allowed", 404: "Not found", 422: "That cannot be shown" };

export function ErrorPage(): ReactElement {
  const error = useRouteError();
  const status = isRouteErrorResponse(error) ? error.status : 500;
  const explained = isRouteErrorResponse(error) && (error.data as { message?: string } | null)?.message;
  const fallback =
    status === 404
      ? "There is no page at this address."
      : "Reload the page. If this repeats, the operator finds the cause in Keelson's log.";
  return (
    <Card flush>
      <h1 className="sr-only">Error {status}</h1>
      <EmptyState
        icon={status === 404 ? SearchX : CircleAlert}
        title={titles[status] ?? "Something went wrong"}
        action={
          <a href={paths.home} className={buttonClass({})}>
            Go to the overview
          </a>
        }
      >
        {explained || fallback}
      </EmptyState>
    </Card>
  );
}
