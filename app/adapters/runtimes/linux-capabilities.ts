/**
 * What entry points need to change user, own their files and confine themselves: Redis drops its bounding set, and
 * sshd and Postfix change their root. A restore needs them to keep set-group-id bits and file capabilities.
 * These are Docker's defaults less NET_RAW, MKNOD and AUDIT_WRITE, which reach
 * beyond the container: to its neighbours' traffic, to devices, and to the machine's audit log.
 */
export const capabilities = [
  "CHOWN",
  "DAC_OVERRIDE",
  "FOWNER",
  "FSETID",
  "SETUID",
  "SETGID",
  "SETPCAP",
  "SETFCAP",
  "SYS_CHROOT",
  "KILL",
  "NET_BIND_SERVICE",
];
