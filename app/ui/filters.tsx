import { Form, useSearchParams } from "@remix-run/react";
import { clsx } from "clsx";
import type { ReactElement, ReactNode } from "react";
import { Button } from "./button";
import { labelOf } from "./faults";
import { controlClass, SelectField } from "./fields";
import { Notice } from "./notice";

export interface Filter {
  name: string;
  label: string;
  options: { id: string; name: string }[];
}

/** Puts its choices in the page's URL. `children` are further fields. */
export function Filters({ filters, children }: { filters: Filter[]; children?: ReactNode }): ReactElement {
  const [query] = useSearchParams();
  return (
    <Form
      key={query.toString()}
      method="get"
      className="grid grid-cols-2 items-end gap-3 border-b p-5 lg:auto-cols-fr lg:grid-flow-col lg:grid-cols-none"
    >
      {filters.map(({ options, ...field }) => (
        <SelectField
          key={field.name}
          {...field}
          value={query.get(field.name)}
          options={[{ id: "", name: "All" }, ...options]}
        />
      ))}
      {children}
      <Button type="submit">Filter</Button>
    </Form>
  );
}

/** What is wrong with the filters in a page's address. `labels` are by field name. */
export function FilterFaults({
  faults,
  labels,
}: {
  faults: Record<string, string>;
  labels: Record<string, string>;
}): ReactElement {
  return (
    <div className="p-5">
      <Notice tone="bad">
        {Object.entries(faults).map(([name, fault]) => (
          <p key={name}>{`${labels[name] ?? labelOf(name)}: ${fault}`}</p>
        ))}
      </Notice>
    </div>
  );
}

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
