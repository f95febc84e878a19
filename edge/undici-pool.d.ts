// The package's index also loads fetch, WebSocket and caches, which the edge would hold in memory unused.
declare module "undici/lib/dispatcher/pool.js" {
  export { Pool as default } from "undici";
}
