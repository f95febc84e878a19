// The projects of the build benchmark, each with what a careful person would do for it by hand.
import type { Files } from "../test/support/repository";
import { standInImage } from "../test/slow/stand-ins";

export interface BuildProject {
  name: string;
  image: string;
  /** Makes the project in an empty folder. */
  generate: string;
  rebuild: string;
  /** A source file, and a line for it that the compiler cannot skip. */
  source: [file: string, line: (round: number) => string];
  addDependency: string;
  /** A line of the build's log that shows a download, with the package's name. */
  download: RegExp;
  added: string;
  careful: Files;
}

const [node, python, slimPython, go, binary] = [
  "node:24-slim",
  ...(["python", "python-slim", "go", "binary"] as const).map(standInImage),
] as [string, string, string, string, string];

export const imageSettings = {
  KEELSON_PYTHON_IMAGE: python,
  KEELSON_PYTHON_RUN_IMAGE: slimPython,
  KEELSON_GO_IMAGE: go,
  KEELSON_BINARY_IMAGE: binary,
};

const goServer = `package main
import ("net/http"; "os"; "github.com/go-chi/chi/v5")
func main() { http.ListenAndServe(":"+os.Getenv("PORT"), chi.NewRouter()) }`;

export const buildProjects: BuildProject[] = [
  {
    name: "Next.js",
    image: node,
    // The default template downloads fonts while it builds.
    generate: "npx --yes create-next-app@latest . --yes --empty --disable-git && echo loglevel=http > .npmrc",
    rebuild: "NEXT_TELEMETRY_DISABLED=1 npm run build",
    source: ["app/page.tsx", (round: number): string => `console.log(${round});`],
    addDependency: "npm install --no-audit --no-fund dayjs",
    download: /fetch GET 200 \S+\/([^/]+)\/-\/\S+\.tgz .*\(cache miss\)/g,
    added: "dayjs",
    careful: {
      ".dockerignore": "node_modules\n.next\n.git",
      Dockerfile: `FROM ${node} AS build
WORKDIR /app
COPY package*.json ./
RUN npm ci
COPY . .
RUN NEXT_PRIVATE_STANDALONE=true NEXT_TELEMETRY_DISABLED=1 npm run build
FROM ${node}
COPY --from=build /app/.next/standalone /app
COPY --from=build /app/.next/static /app/.next/static`,
    },
  },
  {
    name: "Django",
    image: python,
    generate: [
      "python3 -m venv .venv && .venv/bin/pip install django gunicorn whitenoise && .venv/bin/pip freeze > requirements.txt",
      ".venv/bin/django-admin startproject shop . && echo 'ALLOWED_HOSTS = [\"*\"]' >> shop/settings.py",
      "printf '.venv\\n__pycache__\\n' > .gitignore",
    ].join(" && "),
    rebuild: ".venv/bin/pip install -r requirements.txt",
    source: ["shop/urls.py", (round: number): string => `print(${round})`],
    addDependency: "echo humanize==4.12.3 >> requirements.txt && .venv/bin/pip install -r requirements.txt",
    download: /Downloading (?:\S+\/)?(\w+)-\S+\.(?:whl|gz) /g,
    added: "humanize",
    careful: {
      ".dockerignore": ".venv\n.git",
      Dockerfile: `FROM ${python} AS build
COPY requirements.txt .
RUN python3 -m venv /venv && /venv/bin/pip install --no-cache-dir -r requirements.txt
FROM ${slimPython}
COPY --from=build /venv /venv
COPY . /app`,
    },
  },
  {
    name: "Go",
    image: go,
    generate: `go mod init shop && echo '${goServer}' > main.go && go mod tidy && echo bin > .gitignore`,
    rebuild: "go build -o bin/server .",
    source: ["main.go", (round: number): string => `func init() { println(${round}) }`],
    addDependency: `printf 'package main\\nimport _ "github.com/google/uuid"\\n' > more.go && go get github.com/google/uuid`,
    download: /go: downloading \S+\/(\S+)/g,
    added: "uuid",
    careful: {
      ".dockerignore": "bin\n.git",
      Dockerfile: `FROM ${go} AS build
WORKDIR /app
COPY . .
RUN go build -trimpath -ldflags='-s -w' -o /server .
FROM ${binary}
COPY --from=build /server /server`,
    },
  },
];
