import { engineMessage, tolerating, type Engine } from "./engine";

/**
 * After a crash the engine may be unable to remove a container's files, often until the machine restarts. Such a
 * container is dead and can never run again, so it counts as removed once its name is free.
 */
export async function removeContainer(engine: Engine, name: string): Promise<void> {
  const container = engine.docker.getContainer(name);
  await engine.call(async () => {
    try {
      await tolerating([404], container.remove({ force: true, v: true }));
    } catch (error) {
      if (/already in progress/.test(engineMessage(error)))
        await tolerating([404], container.wait({ condition: "removed" }));
      const left = await tolerating([404], container.inspect());
      if (!left) return;
      if (!left.State.Dead) throw error;
      const aside = engine.names.dead(left.Id);
      if (left.Name !== `/${aside}`)
        await tolerating([404], engine.docker.getContainer(left.Id).rename({ name: aside }));
    }
  });
}

/** The engine goes on listing a container as "removing" after the removal has failed. */
export const deadStates = ["dead", "removing"];

/** Tries again to remove the containers that the engine could not remove before. */
export async function removeDeadContainers(engine: Engine): Promise<void> {
  const filters = { ...engine.names.filter(), status: deadStates };
  for (const { Id } of await engine.call(() => engine.docker.listContainers({ all: true, filters })))
    await removeContainer(engine, Id);
}
