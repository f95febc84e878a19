// Remix's Vite plugin does not read this file by itself: vite.config.ts hands it over.
import { routes } from "./app/routes/addresses";

/** @type {import("@remix-run/dev").VitePluginConfig} */
export default {
  // Addresses come from the table, and not from the files' names.
  ignoredRouteFiles: ["**/*"],
  routes: (defineRoutes) =>
    defineRoutes((define) => {
      /** @param {import("./app/routes/addresses").Route} route */
      function add({ path, file, children }) {
        const index = path === "" && !children;
        define(path || undefined, `routes/${file}`, { index }, () => children?.forEach(add));
      }
      routes.forEach(add);
    }),
  future: {
    v3_fetcherPersist: true,
    v3_lazyRouteDiscovery: false,
    v3_relativeSplatPath: true,
    v3_singleFetch: true,
    v3_throwAbortReason: true,
  },
};
