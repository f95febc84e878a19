import { createServer } from "node:http";

const greeting = process.env.GREETING ?? "Hello from Keelson";
const port = Number(process.env.PORT ?? 8080);

createServer((request, response) => {
  response.writeHead(200, { "content-type": "text/plain; charset=utf-8" });
  response.end(`${greeting}\n\nSet the variable GREETING and restart to change this line.\n`);
  if (request.headers["user-agent"] !== "keelson-health-check") console.log(request.method, request.url);
}).listen(port, () => console.log(`\x1b[32mListening\x1b[0m on port ${port}`));
