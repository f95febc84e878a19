import { useLoaderData } from "@remix-run/react";
import { ChevronRight } from "lucide-react";
import type { ReactElement } from "react";
import { Copyable } from "~/ui/notice";
import { Card, PageHeader } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { referenceOf, type Entry, type Field, type Section } from "~/web/api/reference";
import { pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta = fixedTitle("API reference");

export const loader = pageLoader(async ({ platform: { config } }) => {
  const { describeApi } = await import("~/web/api/openapi");
  return { url: config.KEELSON_URL, ...referenceOf(describeApi(config)) };
});

/** Text in which backticks mark code. */
function Prose({ text }: { text: string }): ReactElement {
  return <>{text.split("`").map((part, index) => (index % 2 ? <code key={index}>{part}</code> : part))}</>;
}

function TypeName({ type, model }: Pick<Field, "type" | "model">): ReactElement {
  if (!model) return <>{type}</>;
  return (
    <a href={`#model-${model}`} className="link">
      {type}
    </a>
  );
}

function Fields({ title, model, fields }: Section): ReactElement {
  const isInput = /^(Query|Body)/.test(title);
  return (
    <div>
      <h3 className="mb-1 font-medium">
        {title} {model && <TypeName type={`(${model})`} model={model} />}
      </h3>
      <dl>
        {fields.map((field) => (
          <div
            key={field.name}
            className="grid gap-x-4 border-t py-1.5 wrap-anywhere sm:grid-cols-[17rem_1fr]"
          >
            <dt>
              <code className="text-xs">{field.name}</code>
              {isInput && field.required && <Badge>required</Badge>}
            </dt>
            <dd>
              <span className="mr-3 text-muted">
                <TypeName {...field} />
              </span>
              <Prose text={field.note} />
            </dd>
          </div>
        ))}
      </dl>
    </div>
  );
}

function Route({ id, method, path, summary, sections }: Entry): ReactElement {
  return (
    <details id={id} className="group border-t first:border-t-0">
      <summary className="flex list-none gap-2 px-5 py-3 -outline-offset-2 hover:bg-sunken/40">
        <ChevronRight className="mt-0.5 shrink-0 text-muted transition group-open:rotate-90" />
        <span className="grid min-w-0 grow gap-x-4 wrap-anywhere lg:grid-cols-2">
          <code className="text-xs leading-5">
            <b className="inline-block w-14">{method}</b> {path}
          </code>
          <span className="text-muted">
            <Prose text={summary} />
          </span>
        </span>
      </summary>
      <div className="space-y-4 px-5 pb-5 sm:pl-11">
        {sections.map((section) => (
          <Fields key={section.title} {...section} />
        ))}
      </div>
    </details>
  );
}

export default function ApiReference(): ReactElement {
  const { url, groups, models } = useLoaderData<typeof loader>();
  return (
    <>
      <PageHeader
        title="API reference"
        description={
          <>
            Made from{" "}
            <a href="/api/openapi.json" className="link">
              the OpenAPI document
            </a>
            . A refusal is an <TypeName type="Error" model="Error" />. In a list, pass <code>next</code> as{" "}
            <code>cursor</code> for the page that follows.
          </>
        }
      />
      <Copyable
        text={`curl -H "Authorization: Bearer $KEELSON_TOKEN" ${url}/api/me`}
        label="Copy the example"
      />
      <nav aria-label="Subjects" className="flex flex-wrap gap-x-4 gap-y-1">
        {[...groups.map(({ name }) => name), "Objects"].map((name) => (
          <a key={name} href={`#${name}`} className="link">
            {name}
          </a>
        ))}
      </nav>
      {groups.map(({ name, entries }) => (
        <Card key={name} title={<span id={name}>{name}</span>} flush>
          {entries.map((entry) => (
            <Route key={entry.id} {...entry} />
          ))}
        </Card>
      ))}
      <Card title={<span id="Objects">Objects</span>}>
        {models.map((model) => (
          <div key={model.title} id={`model-${model.title}`}>
            <Fields {...model} />
          </div>
        ))}
      </Card>
    </>
  );
}
