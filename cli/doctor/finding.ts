export interface Finding {
  /** `warning` means that Keelson works, but with some limitation. */
  status: "ok" | "warning" | "failed";
  message: string;
  fix: string | null;
}

export const ok = (message: string): Finding => ({ status: "ok", message, fix: null });
export const warning = (message: string, fix: string): Finding => ({ status: "warning", message, fix });
export const failed = (message: string, fix: string): Finding => ({ status: "failed", message, fix });
