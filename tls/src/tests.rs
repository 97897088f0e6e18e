//! Handshakes over pipes, with files in temporary directories.

use std::fs;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

use crate::{Authority, Dialer, Issued, Tls, TlsSettings};

const HOUR: Duration = Duration::from_hours(1);

struct Files(TempDir);

impl Files {
    fn new(authority: &Issued, host: &str) -> Self {
        let files = Self(TempDir::new().unwrap());
        files.write("ca.crt", &authority.certificate);
        files.issue("tls", authority, host, SystemTime::now() + HOUR);
        files
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn issue(&self, stem: &str, authority: &Issued, host: &str, expiry: SystemTime) {
        let issued = Authority::open(&authority.key).unwrap().issue("test", &[host.to_owned()], expiry).unwrap();
        self.write(&format!("{stem}.crt"), &issued.certificate);
        self.write(&format!("{stem}.key"), &issued.key);
    }

    fn settings(&self) -> TlsSettings {
        let path = |name| Some(self.0.path().join(name)).filter(|path| path.exists());
        TlsSettings {
            certificate: path("tls.crt"),
            key: path("tls.key"),
            ca: path("ca.crt"),
            public_certificate: path("public.crt"),
            public_key: path("public.key"),
            allow_plaintext_peers: false,
        }
    }

    fn load(&self) -> Tls {
        Tls::load(&self.settings()).unwrap().unwrap()
    }

    fn client(&self) -> Dialer {
        Dialer::trusting(&self.0.path().join("ca.crt")).unwrap()
    }

    fn process(&self) -> Dialer {
        Dialer::for_nodes(Some(&self.load()))
    }
}

/// Whether a byte gets through to the HTTP port of `server`, and to its peer port.
async fn reaches(dialer: &Dialer, host: &str, server: &Tls) -> [bool; 2] {
    let mut outcomes = [false; 2];
    for (is_peer_port, outcome) in [false, true].into_iter().zip(&mut outcomes) {
        let (near, far) = duplex(1 << 16);
        let call = async {
            let mut stream = dialer.connect(host, near).await?;
            stream.write_u8(7).await?;
            stream.read_u8().await
        };
        let answer = async {
            let mut stream = if is_peer_port { server.accept_peer(far).await } else { server.accept_http(far).await }?;
            let byte = stream.read_u8().await?;
            stream.write_u8(byte).await
        };
        *outcome = matches!(tokio::join!(call, answer), (Ok(7), Ok(())));
    }
    outcomes
}

#[tokio::test]
async fn only_a_certificate_from_the_authority_opens_the_peer_port() {
    let (ours, theirs) = (Authority::create().unwrap(), Authority::create().unwrap());
    let files = Files::new(&ours, "a.test");
    let server = files.load();
    assert_eq!(reaches(&Files::new(&ours, "b.test").process(), "a.test", &server).await, [true, true]);
    assert_eq!(reaches(&files.client(), "a.test", &server).await, [true, false]);
    assert_eq!(reaches(&files.process(), "other.test", &server).await, [false, false]);

    let stranger = Files::new(&theirs, "c.test");
    assert_eq!(reaches(&stranger.client(), "a.test", &server).await, [false, false]);
    stranger.write("ca.crt", &(theirs.certificate + &ours.certificate));
    assert_eq!(reaches(&stranger.client(), "a.test", &server).await, [true, false]);
    assert_eq!(reaches(&stranger.process(), "a.test", &server).await, [false, false]);
}

#[tokio::test]
async fn the_public_certificate_is_shown_only_for_its_own_names() {
    let (fleet, public) = (Authority::create().unwrap(), Authority::create().unwrap());
    let files = Files::new(&fleet, "*.fleet.test");
    files.issue("public", &public, "db.test", SystemTime::now() + HOUR);
    let (server, application) = (files.load(), Files::new(&public, "app.test").client());
    assert_eq!(reaches(&application, "db.test", &server).await, [true, false]);
    assert_eq!(reaches(&files.process(), "a.fleet.test", &server).await, [true, true]);
    assert_eq!(reaches(&files.process(), "db.test", &server).await, [false, false]);
}

#[tokio::test]
async fn a_reload_takes_whole_files_and_keeps_the_last_good_ones() {
    let authority = Authority::create().unwrap();
    let files = Files::new(&authority, "old.test");
    let server = files.load();
    assert_eq!(server.reload(), Ok(false));

    files.write("tls.key", &authority.key);
    assert!(server.reload().unwrap_err().to_string().contains("is not the key of"));
    assert_eq!(reaches(&files.client(), "old.test", &server).await, [true, false]);

    files.issue("tls", &authority, "new.test", UNIX_EPOCH + Duration::from_secs(4_000_000_000));
    assert_eq!((server.reload(), server.expiry()), (Ok(true), 4_000_000_000));
    assert_eq!(reaches(&files.process(), "new.test", &server).await, [true, true]);
    assert_eq!(reaches(&files.process(), "old.test", &server).await, [false, false]);
}

#[test]
fn unusable_files_are_refused_with_their_names() {
    let (authority, other) = (Authority::create().unwrap(), Authority::create().unwrap());
    let refusal = |damage: &dyn Fn(&Files)| {
        let files = Files::new(&authority, "a.test");
        damage(&files);
        Tls::load(&files.settings()).err().unwrap().to_string()
    };
    let garbled = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    for (message, phrase) in [
        (refusal(&|files| files.write("tls.crt", "")), "tls.crt holds no whole certificate"),
        (refusal(&|files| files.write("tls.crt", garbled)), "tls.crt holds a malformed"),
        (refusal(&|files| files.write("ca.crt", garbled)), "ca.crt holds a malformed"),
        (refusal(&|files| files.write("tls.key", "hunter2")), "tls.key holds no private key"),
        (refusal(&|files| files.write("ca.crt", &other.certificate)), "tls.crt would be refused by peers"),
        (refusal(&|files| files.issue("tls", &authority, "a.test", SystemTime::now() - HOUR)), "has expired"),
        (refusal(&|files| files.write("public.crt", "")), "`tls.public_key`"),
        (refusal(&|files| fs::remove_file(files.0.path().join("tls.key")).unwrap()), "`tls.key`"),
    ] {
        assert!(message.contains(phrase) && !message.contains("hunter2"), "{message}");
    }
}
