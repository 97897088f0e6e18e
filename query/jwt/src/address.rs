//! Which addresses are on the public internet.
//!
//! Any database's admin chooses a `jwks_uri`. Without this check they could have the server ask for any page that it
//! can reach and they cannot.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::LazyLock;

use ipnet::IpNet;

/// The networks that IANA sets aside. Of IPv6 only `2000::/3` is public at all, so these are the exceptions within it.
static SPECIAL: LazyLock<[IpNet; 19]> = LazyLock::new(|| {
    [
        "0.0.0.0/8",
        "10.0.0.0/8",
        "100.64.0.0/10",
        "127.0.0.0/8",
        "169.254.0.0/16",
        "172.16.0.0/12",
        "192.0.0.0/24",
        "192.0.2.0/24",
        "192.88.99.0/24",
        "192.168.0.0/16",
        "198.18.0.0/15",
        "198.51.100.0/24",
        "203.0.113.0/24",
        "224.0.0.0/3",
        // Not IANA's, but where Azure's machines find their host.
        "168.63.129.16/32",
        "2001::/23",
        "2001:db8::/32",
        "2002::/16",
        "3fff::/20",
    ]
    .map(|network| network.parse().expect("each is a network"))
});

/// The first 96 bits of an address that NAT64 turns into the IPv4 address in its last 32.
const NAT64: Ipv6Addr = Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, 0, 0);

pub(crate) fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V6(v6) if v6.to_bits() >> 32 == NAT64.to_bits() >> 32 => {
            is_public(Ipv4Addr::from_bits(v6.to_bits() as u32).into())
        }
        IpAddr::V6(v6) if v6.to_bits() >> 125 != 0b001 => false,
        address => !SPECIAL.iter().any(|network| network.contains(&address)),
    }
}
