import ipaddr from "ipaddr.js";
import { bareHost } from "./hosts";

const privateRanges = ["loopback", "private", "uniqueLocal", "carrierGradeNat"];

/** Whether plain HTTP may go to this host. The only name allowed is `localhost`: others could resolve anywhere. */
export function isPrivateHost(host: string): boolean {
  const address = bareHost(host);
  return (
    host === "localhost" ||
    (ipaddr.isValid(address) && privateRanges.includes(ipaddr.process(address).range()))
  );
}
