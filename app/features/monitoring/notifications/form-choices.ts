import { appNames } from "~/features/apps/apps/queries";
import { obstacle, type Actor } from "~/features/identity/accounts/actor";
import type { Store } from "~/features/platform";
import { shownTypes } from "../activity/sentences";
import { listServices, type Service } from "./targets";

interface Choices {
  apps: { id: string; name: string }[];
  services: Service[];
  eventTypes: string[];
  obstacle: string | null;
}

/** What the pages about targets offer. */
export async function formChoices(store: Store, actor: Actor): Promise<Choices> {
  return {
    apps: await appNames(store, actor),
    services: await listServices(),
    eventTypes: shownTypes.toSorted(),
    obstacle: obstacle(actor, "write"),
  };
}
