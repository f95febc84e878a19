import Bowser from "bowser";

export interface DeviceDescription {
  device: string | null;
  browser: string | null;
  system: string | null;
}

export function describeDevice(userAgent: string | null): DeviceDescription {
  if (!userAgent) return { device: null, browser: null, system: null };
  const { browser, os, platform } = Bowser.parse(userAgent);
  const major = browser.version?.split(".")[0];
  return {
    device: platform.type ?? null,
    browser: browser.name ? [browser.name, major].filter(Boolean).join(" ").slice(0, 60) : null,
    system: os.name ?? null,
  };
}
