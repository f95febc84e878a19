import { isStorable } from "../text";

export const variableLimits = {
  count: 1000,
  nameLength: 256,
  valueBytes: 64 * 1024,
  totalBytes: 1024 * 1024,
};

/** Frameworks publish these in the browser's code, so they are no secret, and are needed while building. */
const publicPrefix = /^(VITE|NEXT_PUBLIC|REACT_APP|NUXT_PUBLIC|PUBLIC|GATSBY|VUE_APP)_/;

export function isPublicName(key: string): boolean {
  return publicPrefix.test(key);
}

export function nameFault(key: string): string | undefined {
  if (key.length > variableLimits.nameLength)
    return `A name can have at most ${variableLimits.nameLength} characters.`;
  if (!/^[A-Za-z_][A-Za-z0-9_]*$/.test(key))
    return "A name has only letters, digits and _, and starts with no digit.";
  if (key === "__proto__") return "That name is reserved. Choose another.";
  return undefined;
}

export function valueFault(value: string): string | undefined {
  if (!isStorable(value))
    return "A value cannot hold a NUL or broken character. Encode it, for example as base64.";
  if (Buffer.byteLength(value) > variableLimits.valueBytes)
    return "A value can be at most 64 KiB. Shorten it.";
  return undefined;
}
