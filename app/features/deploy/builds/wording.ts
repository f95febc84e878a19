/** For the folders that a static site is looked for in. */
export function describeSite(folders: string[]): string {
  const names = folders.map((folder) => (folder === "." ? "the top folder" : folder)).join(", ");
  const place = folders.length > 1 ? `the first of these that has an index.html: ${names}` : names;
  return `It is served as a static site, from ${place}.`;
}
