import { DockerfileParser, From, Volume } from "dockerfile-ast";

/** The last stage's `VOLUME` paths, including those from earlier stages. A base image's are not known here. */
export function volumesIn(text: string): string[] {
  const stages = new Map<string, string[]>();
  let paths: string[] = [];
  for (const instruction of DockerfileParser.parse(text).getInstructions()) {
    if (instruction instanceof From) {
      paths = [...(stages.get(instruction.getImage()?.toLowerCase() ?? "") ?? [])];
      const name = instruction.getBuildStage();
      if (name) stages.set(name.toLowerCase(), paths);
    } else if (instruction instanceof Volume) {
      // The parser drops the spaces in the strings of a JSON list.
      const listed = [...(instruction.getArgumentsContent() ?? "").matchAll(/[[,]\s*"([^"]*)"/g)].map(
        ([, one = ""]) => one,
      );
      const plain = instruction
        .getExpandedArguments()
        .map((one) => one.getValue().replace(/^["']|["']$/g, ""));
      paths.push(...(listed.length > 0 ? listed : plain));
    }
  }
  return paths.filter((one) => one.startsWith("/") && !one.includes("$"));
}
