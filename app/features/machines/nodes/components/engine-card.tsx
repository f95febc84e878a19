import type { ReactElement } from "react";
import { Fold, TextArea, TextField } from "~/ui/fields";
import { ActionButton, Form } from "~/ui/form";
import { Copyable, Notice } from "~/ui/notice";
import { Card } from "~/ui/page";
import { Status } from "~/ui/status";
import type { NodeView } from "../schemas";

export function EngineCard({ node: { engine, address } }: { node: NodeView }): ReactElement {
  const actions = engine && (
    <>
      <Status of={engine.error ? "failing" : "connected"} />
      <ActionButton intent="check" small>
        Try again
      </ActionButton>
      <ActionButton intent="disconnect" small>
        Disconnect
      </ActionButton>
    </>
  );
  return (
    <Card
      title="Docker engine"
      description="Apps can deploy to this node without a connection to its engine. Usage figures, volumes, hooks and backups need one."
      actions={actions}
    >
      <div className="space-y-4">
        {engine?.error && <Notice tone="bad" text={engine.error} />}
        {engine?.public_key && (
          <div className="space-y-2">
            <p>
              Add this line to that user's <code>~/.ssh/authorized_keys</code>. The user must be in the{" "}
              <code>docker</code> group.
            </p>
            <Copyable text={engine.public_key} label="Copy the key" />
          </div>
        )}
        <Form intent="connect" submit="Connect engine" variant={engine ? "plain" : "primary"}>
          <TextField
            name="address"
            label="Address"
            value={engine?.address}
            placeholder={`ssh://keelson@${address}`}
            hint={`For SSH, Keelson makes a key. For mutual TLS, use https://${address}:2376.`}
            required
            code
          />
          <Fold title="Certificates, for mutual TLS" names={["ca_certificate", "certificate", "private_key"]}>
            <TextArea name="ca_certificate" label="The authority's certificate" rows={3} code />
            <TextArea name="certificate" label="The client's certificate" rows={3} code />
            <TextArea name="private_key" label="The client's key" rows={3} code />
          </Fold>
        </Form>
      </div>
    </Card>
  );
}
