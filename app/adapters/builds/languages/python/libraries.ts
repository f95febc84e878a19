import type { Packages } from "../../plan";
import type { Project } from "../../project";
import { librariesFor, type Libraries } from "../interpreted";
import { listedPackages, lockedPackages } from "./dependencies";

/** Anything else that is compiled from source gets its libraries through the slim image's `compiled`. */
export const libraries: Libraries = {
  onDebian12: ["3.7.17", "3.8.17", "3.9.17", "3.10.12", "3.11.4"],
  usual: [
    { dependencies: ["psycopg2", "psycopg-c"], build: ["libpq-dev"], run: ["libpq5"] },
    { dependencies: ["psycopg"], run: ["libpq5"] },
    { dependencies: ["mysqlclient", "mariadb"], build: ["libmariadb-dev-compat"], run: ["libmariadb3"] },
    { dependencies: ["pycairo"], build: ["libcairo2-dev"], run: ["libcairo2"] },
    { dependencies: ["cairocffi", "cairosvg"], run: ["libcairo2"] },
    { dependencies: ["python-magic"], run: ["libmagic1"] },
    { dependencies: ["wand"], run: ["libmagickwand-dev"] },
    { dependencies: ["lightgbm"], run: ["libgomp1"] },
    { dependencies: ["gitpython"], run: ["git"] },
  ],
  others: [
    { dependencies: ["python-ldap", "django-auth-ldap"], build: ["libldap2-dev", "libsasl2-dev"] },
    { dependencies: ["pyaudio"], build: ["portaudio19-dev"] },
    { dependencies: ["pyodbc"], run: ["unixodbc"] },
    { dependencies: ["pyzbar"], run: ["libzbar0"] },
    { dependencies: ["pyvips"], run: ["libvips42"] },
    {
      dependencies: ["weasyprint", "django-weasyprint", "flask-weasyprint"],
      run: ["libpango-1.0-0", "libpangoft2-1.0-0", "libharfbuzz-subset0", "fonts-dejavu-core"],
    },
    {
      dependencies: ["opencv-python", "opencv-contrib-python", "ultralytics"],
      run: ["libgl1", "libglib2.0-0"],
    },
    // The libraries of GDAL and GEOS have their version in their names, and this package brings both.
    { dependencies: ["GeoDjango"], run: ["gdal-bin"] },
    { dependencies: ["pdf2image"], run: ["poppler-utils"] },
    { dependencies: ["pydub", "ffmpeg-python", "openai-whisper", "yt-dlp"], run: ["ffmpeg"] },
    { dependencies: ["pytesseract"], run: ["tesseract-ocr"] },
    { dependencies: ["graphviz"], run: ["graphviz"] },
    // Playwright downloads a Chromium of its own, which needs the same libraries as Debian's.
    { dependencies: ["playwright"], run: ["chromium"] },
    { dependencies: ["selenium"], run: ["chromium", "chromium-driver"] },
  ],
};

/** These bring large programs, and a lockfile often has them only for tests or for a feature that is not used. */
const onlyIfListed = ["playwright", "selenium", "pydub", "graphviz", "gitpython"];

export async function debianPackages(
  project: Project,
  top: Project,
  version: string,
  implied: string[],
): Promise<Packages> {
  if (!project.findings.isLatest) return {};
  const listed = await listedPackages(project);
  const locked: string[] = [];
  for (const file of ["uv.lock", "poetry.lock", "pdm.lock"])
    for (const { name } of await lockedPackages(top, file)) locked.push(name);
  const [inPipenv = ""] = (await top.readLarge("Pipfile.lock")).split('"develop": {');
  for (const [, name = ""] of inPipenv.matchAll(/^ {8}"([\w.-]+)": \{/gm)) locked.push(name);
  const used = new Set([
    ...listed.keys(),
    ...locked.filter((name) => !onlyIfListed.includes(name)),
    ...implied,
  ]);
  const extras = listed.get("psycopg")?.extras ?? [];
  if (extras.includes("c")) used.add("psycopg-c");
  if (extras.includes("binary") || used.has("psycopg-binary")) used.delete("psycopg");
  return librariesFor(project, libraries, version, (name) => used.has(name));
}
