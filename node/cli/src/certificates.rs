//! `dunlin certificates`: a development authority, and certificates that it signs.

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use clap::Args;
use dunlin_tls::{Authority, Issued};

use crate::directory::{Directory, failure};
use crate::problem::{Problem, Result, refuse};
use crate::topology::Source;

const CA_CERTIFICATE: &str = "ca.crt";
const CA_KEY: &str = "ca.key";

/// Every certificate has these, so that probes and client commands work on the process's own machine.
const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

#[derive(Args)]
pub struct CertificatesOptions {
    /// Where to write them. An authority that is already there is kept
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Also make one for each process of this topology, for its `host`
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,
    /// A further DNS name or IP address for every certificate; may be repeated
    #[arg(long = "host", value_name = "NAME")]
    hosts: Vec<String>,
    /// How long they last
    #[arg(long, default_value_t = 365, value_parser = clap::value_parser!(u64).range(1..=3650))]
    days: u64,
}

pub fn run(options: &CertificatesOptions) -> Result<()> {
    let mut holders = vec![("local".to_owned(), None)];
    if let Some(source) = options.topology.as_deref().map(Source::load).transpose()? {
        let processes = |group: String| dunlin_coordinator::processes(&source.topology, &group);
        holders
            .extend(source.group_names().into_iter().flat_map(processes).map(|process| (process.name, process.host)));
    }
    let root = Directory(options.directory.clone());
    let ca = match (root.read(CA_CERTIFICATE)?, root.read(CA_KEY)?) {
        (Some(certificate), Some(key)) => Issued { certificate, key },
        (None, None) => Authority::create().map_err(Problem::new)?,
        _ => refuse!(
            "{} has only one of {CA_CERTIFICATE} and {CA_KEY}; restore the other, or use another directory",
            root.0.display()
        ),
    };
    let authority = Authority::open(&ca.key).map_err(Problem::new)?;
    let expiry = SystemTime::now() + Duration::from_hours(24 * options.days);
    // All are made before any is written, so that a bad host changes nothing.
    let issue = |(name, host): (String, Option<String>)| {
        let hosts: Vec<_> = host.into_iter().chain(options.hosts.clone()).chain(LOOPBACK.map(str::to_owned)).collect();
        authority.issue(&name, &hosts, expiry).map(|issued| (name, issued)).map_err(Problem::new)
    };
    let certificates = holders.into_iter().map(issue).collect::<Result<Vec<_>>>()?;

    write(&root.0, &[(CA_KEY, &ca.key), (CA_CERTIFICATE, &ca.certificate)])?;
    for (name, Issued { certificate, key }) in &certificates {
        write(&root.path(name), &[(CA_CERTIFICATE, &ca.certificate), ("tls.key", key), ("tls.crt", certificate)])?;
        crate::print(root.path(name).display())?;
    }
    Ok(())
}

fn write(path: &Path, files: &[(&str, &String)]) -> Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(|error| failure("make", path, &error))?;
    files.iter().try_for_each(|(name, text)| Directory(path.to_owned()).write(name, text))
}
