import ipaddr from "ipaddr.js";
import { bareHost } from "./hosts";

const privateRanges = ["loopback", "private", "uniqueLocal", "carrierGradeNat"];

/**
 * Whether plain HTTP is allowed to this host. The only name that counts is `localhost`, since any other could later
 * resolve to any address.
 */
export function isPrivateHost(host: string): boolean {
  const address = bareHost(host);
  return (
    host === "localhost" ||
    (ipaddr.isValid(address) && privateRanges.includes(ipaddr.process(address).range()))
  );
}
