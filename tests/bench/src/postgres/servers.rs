//! A PostgreSQL primary and its standbys, in a temporary directory and on loopback ports. Dropping them stops their
//! processes and removes the directory.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use dunlin_harness::{Result, wait_for};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;
use tokio_postgres::{Client, Config, NoTls};

use crate::servers::free_port;

/// Debian keeps each version's programs in `VERSION/bin` here, off the path.
const VERSIONS: &str = "/usr/lib/postgresql";

const HOST: &str = "127.0.0.1";
const ROLE: &str = "postgres";
const STANDBYS: i64 = 2;

/// Clients of one try may still be leaving as those of the next arrive, and the administrator needs some too.
const SPARE_CONNECTIONS: u16 = 20;

/// `fsync` and `synchronous_commit` are on by default.
const SETTINGS: [&str; 7] = [
    "unix_socket_directories=",
    // The same as Dunlin's cache, and more than the data.
    "shared_buffers=256MB",
    // No checkpoint falls within a run.
    "max_wal_size=8GB",
    "checkpoint_timeout=1h",
    "random_page_cost=1.1",
    "plan_cache_mode=force_generic_plan",
    "jit=off",
];

pub struct Servers {
    // Fields are dropped in order, and the processes must stop before their directory goes.
    running: Vec<Server>,
    directory: TempDir,
    programs: PathBuf,
    /// The user and group to run as. PostgreSQL refuses to run as root.
    account: Option<(u32, u32)>,
    password: String,
    clients: u16,
}

struct Server {
    process: Child,
    port: u16,
}

/// The directory of `postgres`: the one `given`, or else that of the newest version installed.
pub fn find_programs(given: Option<&Path>) -> Result<PathBuf> {
    let has_server = |directory: &PathBuf| directory.join("postgres").is_file();
    let versions = fs::read_dir(VERSIONS).into_iter().flatten().flatten().filter_map(|entry| {
        Some((entry.file_name().to_str()?.parse::<u32>().ok()?, Some(entry.path().join("bin")).filter(has_server)?))
    });
    let found = given.map(Path::to_owned).or_else(|| Some(versions.max()?.1)).filter(has_server);
    let cure =
        "PostgreSQL was not found; run `apt install postgresql`, or give its programs' directory with --postgres";
    Ok(found.ok_or(cure)?.canonicalize()?)
}

impl Servers {
    /// Starts an empty primary that has room for `clients`.
    pub async fn start(programs: &Path, clients: u16) -> Result<Self> {
        let directory = TempDir::with_prefix("dunlin-postgres-")?;
        let account = (fs::metadata(&directory)?.uid() == 0).then(unprivileged_account).transpose()?;
        let (password, password_file) = (format!("{:x}", rand::random::<u128>()), directory.path().join("password"));
        fs::set_permissions(&directory, fs::Permissions::from_mode(0o700))?;
        fs::write(&password_file, &password)?;
        if let Some((user, group)) = account {
            [directory.path(), &password_file].iter().try_for_each(|path| chown(path, Some(user), Some(group)))?;
        }
        let mut servers =
            Self { running: Vec::new(), directory, programs: programs.into(), account, password, clients };
        let arguments = ["--pwfile=password", "--auth=scram-sha-256", "--locale=C", "--encoding=UTF8", "-U", ROLE];
        servers.add("initdb", &arguments).await?;
        Ok(servers)
    }

    /// Copies the primary twice. From then on, a commit waits until one of the copies has synced it.
    pub async fn add_standbys(&mut self, primary: &Client) -> Result<()> {
        let port = self.running[0].port.to_string();
        for _ in 0..STANDBYS {
            let arguments = ["-h", HOST, "-p", &port, "-U", ROLE, "--checkpoint=fast", "--write-recovery-conf"];
            self.add("pg_basebackup", &arguments).await?;
        }
        primary.batch_execute("ALTER SYSTEM SET synchronous_standby_names = 'ANY 1 (*)'").await?;
        primary.batch_execute("SELECT pg_reload_conf()").await?;
        let query = "SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming' AND sync_state = 'quorum'";
        wait_for("the standbys to be synchronous", async || {
            Ok((primary.query_one(query, &[]).await?.try_get::<_, i64>(0)? == STANDBYS).then_some(()))
        })
        .await
    }

    /// The primary's is first. Every other process of a server is a child of one of these.
    pub fn pids(&self) -> Vec<i32> {
        self.running.iter().map(|server| server.process.id().cast_signed()).collect()
    }

    /// Connects to the primary, which is 0, or to a standby.
    pub async fn connect(&self, server: usize) -> Result<Client> {
        let mut config = Config::new();
        config.host(HOST).port(self.running[server].port).user(ROLE).password(&self.password);
        let (client, connection) = config.connect(NoTls).await?;
        tokio::spawn(connection);
        Ok(client)
    }

    /// Has `program` make a data directory, starts a server on it, and waits until that takes connections.
    async fn add(&mut self, program: &str, arguments: &[&str]) -> Result<()> {
        let index = self.running.len();
        let data = format!("data-{index}");
        if !self.command(program)?.args(arguments).args(["-D", &data]).status()?.success() {
            return Err(self.failure(&format!("{program} failed")).into());
        }
        let port = free_port()?;
        let mut command = self.command("postgres")?;
        command.args(["-D", &data, "-h", HOST, "-p", &port.to_string()]);
        command.args(["-N", &(2 * self.clients + SPARE_CONNECTIONS).to_string()]);
        command.args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
        self.running.push(Server { process: command.spawn()?, port });
        let started = wait_for("PostgreSQL to take connections", async || {
            if let Some(status) = self.running[index].process.try_wait()? {
                return Err(format!("PostgreSQL stopped by itself ({status})").into());
            }
            Ok(self.connect(index).await.ok())
        });
        started.await.map(drop).map_err(|error| self.failure(&error.to_string()).into())
    }

    /// A command that takes no settings from the environment, and writes to the log.
    fn command(&self, program: &str) -> Result<Command> {
        let log = File::options().create(true).append(true).open(self.directory.path().join("log"))?;
        let mut command = Command::new(self.programs.join(program));
        command.env_clear().env("PGPASSWORD", &self.password).current_dir(&self.directory);
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        if let Some((user, group)) = self.account {
            command.uid(user).gid(group);
        }
        Ok(command)
    }

    fn failure(&self, what: &str) -> String {
        let log = fs::read_to_string(self.directory.path().join("log")).unwrap_or_default();
        format!("{what}; PostgreSQL's output is:\n{log}")
    }
}

fn unprivileged_account() -> Result<(u32, u32)> {
    let id = |flag, name| {
        str::from_utf8(&Command::new("id").args([flag, name]).output().ok()?.stdout).ok()?.trim().parse().ok()
    };
    let found = ["postgres", "nobody"].into_iter().find_map(|name| id("-u", name).zip(id("-g", name)));
    Ok(found.ok_or("PostgreSQL refuses to run as root, and there is no user `postgres` or `nobody`")?)
}

impl Drop for Server {
    /// An immediate shutdown. Unlike `kill -9`, it stops the server's children and frees its shared memory.
    fn drop(&mut self) {
        if matches!(self.process.try_wait(), Ok(None)) {
            let _ = kill(Pid::from_raw(self.process.id().cast_signed()), Signal::SIGQUIT);
            let _ = self.process.wait();
        }
    }
}
