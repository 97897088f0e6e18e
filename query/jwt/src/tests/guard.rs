use std::net::Ipv4Addr;
use std::time::Duration;

use reqwest::Url;

use super::{Server, key_set, ok};
use crate::address::is_public;
use crate::fetch::{Fetcher, Guard, MAX_BYTES};

async fn refusal(fetcher: &Fetcher, url: &str) -> String {
    fetcher.fetch(url).await.err().unwrap_or_else(|| panic!("{url} was fetched"))
}

fn redirect(url: &str) -> String {
    format!("HTTP/1.1 302 Found\r\nlocation: {url}\r\ncontent-length: 0\r\n\r\n")
}

#[test]
fn only_addresses_on_the_public_internet_pass() {
    let private = "0.0.0.0 10.255.255.255 100.64.0.1 127.8.8.8 169.254.0.1 172.16.0.0 172.31.255.255 192.168.0.1 \
                   198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 ::127.0.0.1 ::ffff:10.0.0.1 64:ff9b::a00:1 64:ff9b:1::1 \
                   2001::1 2001:db8::1 2002:a00:1:: fc00::1 fd12::1 fe80::1 fec0::1 ff02::1";
    let public = "9.255.255.255 11.0.0.0 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255 ::ffff:11.0.0.0 \
                  64:ff9b::b00:0 2001:200:: 2a00::";
    for (addresses, expected) in [(private, false), (public, true)] {
        for address in addresses.split(' ') {
            assert_eq!(is_public(address.parse().expect(address)), expected, "{address}");
        }
    }
}

#[test]
fn no_spelling_hides_an_address_or_a_scheme() {
    let check = |url: &str| Guard::PUBLIC.check_url(&Url::parse(url).expect(url));
    for host in
        ["127.1", "2130706433", "0x7f.0.0.1", "0177.0.0.1", "127.0.0.1.", "a.invalid@10.0.0.1", "[::ffff:7f00:1]"]
    {
        assert!(check(&format!("https://{host}/")).is_err_and(|it| it.contains("not a public")), "{host}");
    }
    for url in ["http://a.invalid/", "file:///keys", "ftp://a.invalid/"] {
        assert!(check(url).is_err_and(|it| it.contains("scheme")), "{url}");
    }
    assert_eq!(check("https://a.invalid/"), Ok(()));
}

#[tokio::test]
async fn a_loopback_server_is_not_dialled_by_address_or_by_name() {
    let server = Server::start("127.0.0.1", ok(&key_set(&["old"]))).await;
    for host in ["127.0.0.1", "localhost"] {
        let reason = refusal(&Fetcher::new(Guard::PUBLIC), &format!("https://{host}:{}/", server.port)).await;
        assert!(reason.contains("not a public address"), "{reason}");
    }
    assert_eq!(server.connections(), 0);
    assert!(Fetcher::new(Guard::OPEN).fetch(&server.url).await.is_ok());
}

#[tokio::test]
async fn redirects_pass_the_guard_too() {
    // 127.0.0.2 stands in for the public internet.
    let fetcher = Fetcher::new(Guard { allows_plain_http: true, permits: |it| it == Ipv4Addr::new(127, 0, 0, 2) });
    let inside = Server::start("127.0.0.1", ok(&key_set(&["old"]))).await;
    let outside = Server::start("127.0.0.2", String::new()).await;
    for target in [inside.url.clone(), format!("http://localhost:{}/", inside.port)] {
        outside.reply(redirect(&target));
        assert!(refusal(&fetcher, &outside.url).await.contains("not a public address"), "{target}");
    }
    assert_eq!(inside.connections(), 0);

    outside.reply(redirect(&outside.url));
    assert!(refusal(&fetcher, &outside.url).await.contains("too many redirects"));
    let mirror = Server::start("127.0.0.2", ok(&key_set(&["old"]))).await;
    outside.reply(redirect(&mirror.url));
    assert!(fetcher.fetch(&outside.url).await.is_ok());
}

#[tokio::test]
async fn a_reply_that_is_wrong_long_or_endless_is_refused() {
    let mut fetcher = Fetcher::new(Guard::OPEN);
    for (reply, expected) in [
        (ok("<html>"), "no key set"),
        ("HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n".to_owned(), "404"),
        (format!("HTTP/1.1 200 OK\r\n\r\n{}", " ".repeat(MAX_BYTES + 1)), "longer than"),
    ] {
        let server = Server::start("127.0.0.1", reply).await;
        assert!(refusal(&fetcher, &server.url).await.contains(expected), "{expected}");
    }
    fetcher = Fetcher::new(Guard::OPEN);
    fetcher.timeout = Duration::from_millis(50);
    let server = Server::start("127.0.0.1", "HTTP/1.1 200 OK\r\n\r\n{".to_owned()).await;
    assert!(refusal(&fetcher, &server.url).await.contains("timed out"));
}
