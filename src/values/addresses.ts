import ipaddr, { type IPv6 } from 'ipaddr.js'

/** An address without the port that some proxies add to it, as in `192.0.2.1:5678` and `[2001:db8::1]:5678`. */
export function withoutPort(address: string): string {
  const [, ipv6, ipv4] = /^\[([^\]]+)\](?::\d+)?$|^(\d+\.\d+\.\d+\.\d+):\d+$/.exec(address) ?? []
  return ipv6 ?? ipv4 ?? address
}

/**
 * One name for all the addresses that one caller can choose among: an IPv6 address counts by its /64, since every home
 * and every server is given that many. Text that is no address stays as it is.
 */
export function networkOf(text: string): string {
  const address = withoutPort(text)
  if (!address.includes(':') || !ipaddr.isValid(address)) {
    return address
  }
  const parsed = ipaddr.process(address)
  if (parsed.kind() === 'ipv4') {
    return parsed.toString()
  }
  const groups = (parsed as IPv6).parts.slice(0, 4)
  return `${groups.map((group) => group.toString(16)).join(':')}::/64`
}
