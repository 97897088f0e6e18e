//! The rules for single values. Each error says what is wrong, then how to cure it.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::problem::quote;

/// Names become labels in DNS and Kubernetes, which allow this many characters.
const MAX_NAME_LENGTH: usize = 63;

/// The most characters in a DNS name.
const MAX_HOST_LENGTH: usize = 253;

/// What a `host` pattern may mention, in the order of the parts of a node's full name.
const PLACEHOLDERS: [&str; 5] = ["{environment}", "{group}", "{cluster}", "{replica}", "{node}"];

/// One part of a dotted name.
pub fn name(text: &str) -> Result<String, String> {
    if is_label(text) && !text.contains(char::is_uppercase) {
        return Ok(text.to_owned());
    }
    Err(format!(
        "{} is not a valid name; use up to {MAX_NAME_LENGTH} lowercase letters, digits and inner hyphens",
        quote(text)
    ))
}

/// A provider's own name for something.
pub fn word(text: &str) -> Result<String, String> {
    if !text.is_empty() && text.chars().all(|character| character.is_ascii_graphic()) {
        return Ok(text.to_owned());
    }
    Err(format!("{} is not one word of ASCII; write it as the provider does, without spaces", quote(text)))
}

/// YAML's versions disagree on words such as `yes`.
pub fn boolean(text: &str) -> Result<bool, String> {
    text.parse().map_err(|_| format!("{} is not a boolean; write true or false", quote(text)))
}

pub fn node_number(text: &str) -> Result<u16, String> {
    match text.parse::<u16>() {
        // YAML's versions disagree on whether 010 is eight or ten.
        Ok(number) if number.to_string() == text => Ok(number),
        _ => Err(format!("{} is not a node number; use 0 to {}, without leading zeros", quote(text), u16::MAX)),
    }
}

pub fn cidr(text: &str) -> Result<IpNet, String> {
    match text.parse::<IpNet>() {
        Ok(network) if network == network.trunc() => Ok(network),
        Ok(network) => Err(format!("{network} is not the start of its network; write {}", network.trunc())),
        Err(_) => Err(format!("{} is not a network; write an address and a length, such as 10.1.0.0/16", quote(text))),
    }
}

pub fn endpoint(text: &str) -> Result<String, String> {
    let url = text.strip_suffix('/').unwrap_or(text);
    let is_authority = |authority: &str| match authority.rsplit_once(':').filter(|_| !authority.ends_with(']')) {
        Some((host, port)) => is_url_host(host) && port.parse::<u16>().is_ok(),
        None => is_url_host(authority),
    };
    if url.strip_prefix("https://").or_else(|| url.strip_prefix("http://")).is_some_and(is_authority) {
        return Ok(url.to_owned());
    }
    Err(format!("{} is not an endpoint; write a URL without a path, such as https://db.us.example.com", quote(text)))
}

/// The address that `pattern` gives the node with this full name.
pub fn host(pattern: &str, node: &str) -> Result<String, String> {
    let fill = |host: String, (placeholder, part)| host.replace(placeholder, part);
    let host = PLACEHOLDERS.into_iter().zip(node.split('.')).fold(pattern.to_owned(), fill);
    if host.contains(['{', '}']) {
        return Err(format!("{} has an unknown placeholder; use {}", quote(pattern), PLACEHOLDERS.join(", ")));
    }
    if !is_host(&host) {
        return Err(format!("{} is not an address; write a DNS name or an IP address, without a port", quote(&host)));
    }
    Ok(host)
}

fn is_url_host(text: &str) -> bool {
    match text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => !text.contains(':') && is_host(text),
    }
}

fn is_host(text: &str) -> bool {
    let is_name = text.len() <= MAX_HOST_LENGTH && text.split('.').all(is_label);
    // A name that starts with three numbers, such as 10.1.0.q0, is an IP address gone wrong.
    let looks_numeric = text.split('.').take(3).filter(|label| label.parse::<u32>().is_ok()).count() == 3;
    text.parse::<IpAddr>().is_ok() || (is_name && !looks_numeric)
}

fn is_label(text: &str) -> bool {
    (1..=MAX_NAME_LENGTH).contains(&text.len())
        && text.trim_matches('-') == text
        && text.chars().all(|character| character.is_ascii_alphanumeric() || character == '-')
}
