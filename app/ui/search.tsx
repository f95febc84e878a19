import { Form } from "@remix-run/react";
import { clsx } from "clsx";
import type { ReactElement } from "react";
import { Button } from "./button";
import { controlClass } from "./fields";

/** Puts its text in the page's `q`. */
export function Search({ label, value }: { label: string; value: string }): ReactElement {
  return (
    <Form method="get" role="search" className="flex gap-2">
      <input
        key={value}
        type="search"
        name="q"
        aria-label={label}
        placeholder={label}
        defaultValue={value}
        maxLength={200}
        className={clsx(controlClass, "h-9 sm:w-56")}
      />
      <Button type="submit">Search</Button>
    </Form>
  );
}
