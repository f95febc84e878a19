// Imported on first use, so that an installation with no notification channel does not keep this code in memory.
export { buildUrl, channels, parseChannelUrl } from "./channels";
export { sendTo } from "./send";
export { addressesOf } from "./wire";
