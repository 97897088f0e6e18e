//! A certificate authority for development.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use rustls::pki_types::ServerName;

use crate::TlsError;

const AUTHORITY_LIFE: Duration = Duration::from_hours(10 * 365 * 24);

/// Certificates start this far back, for machines whose clocks are slow.
const CLOCK_ALLOWANCE: Duration = Duration::from_hours(24);

/// Signs certificates.
pub struct Authority(Issuer<'static, KeyPair>);

/// A certificate and its private key, as PEM.
pub struct Issued {
    /// The certificate.
    pub certificate: String,
    /// The key.
    pub key: String,
}

impl Authority {
    /// The certificate and key of a new authority.
    pub fn create() -> Result<Issued, TlsError> {
        let key = KeyPair::generate().map_err(failure)?;
        let certificate = authority_parameters(&key).self_signed(&key).map_err(failure)?;
        Ok(Issued { certificate: certificate.pem(), key: key.serialize_pem() })
    }

    /// The authority whose key [`Authority::create`] made.
    pub fn open(key: &str) -> Result<Self, TlsError> {
        let key = KeyPair::from_pem(key).map_err(|_| TlsError("the authority's key is damaged".to_owned()))?;
        Ok(Self(Issuer::new(authority_parameters(&key), key)))
    }

    /// A certificate for a process called `name`, as a server at any of `hosts` and as a client, until `expiry`.
    pub fn issue(&self, name: &str, hosts: &[String], expiry: SystemTime) -> Result<Issued, TlsError> {
        let is_host = |host: &str| ServerName::try_from(host.strip_prefix("*.").unwrap_or(host)).is_ok();
        if let Some(host) = hosts.iter().find(|host| !is_host(host)) {
            return Err(TlsError(format!("{host:?} is not a host; give a DNS name or an IP address, without a port")));
        }
        let mut parameters = CertificateParams::new(hosts).map_err(failure)?;
        describe(&mut parameters, name, expiry);
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        // Python's strict verification insists on it.
        parameters.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate().map_err(failure)?;
        let certificate = parameters.signed_by(&key, &self.0).map_err(failure)?;
        Ok(Issued { certificate: certificate.pem(), key: key.serialize_pem() })
    }
}

/// The name comes from the key, so that two authorities can be trusted side by side and one can be opened again.
fn authority_parameters(key: &KeyPair) -> CertificateParams {
    let mark: String = key.public_key_raw().iter().rev().take(4).map(|byte| format!("{byte:02x}")).collect();
    let mut parameters = CertificateParams::default();
    describe(&mut parameters, &format!("Dunlin development CA {mark}"), SystemTime::now() + AUTHORITY_LIFE);
    parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    parameters
}

fn describe(parameters: &mut CertificateParams, name: &str, expiry: SystemTime) {
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, name);
    let date =
        |time: SystemTime| rcgen::date_time_ymd(1970, 1, 1) + time.duration_since(UNIX_EPOCH).unwrap_or_default();
    parameters.not_before = date(SystemTime::now() - CLOCK_ALLOWANCE);
    parameters.not_after = date(expiry);
}

fn failure(error: rcgen::Error) -> TlsError {
    TlsError(format!("cannot make a certificate: {error}"))
}
