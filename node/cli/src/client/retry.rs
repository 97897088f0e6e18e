//! Sending a request again until a failover or a restart is over.

use std::time::Duration;

use tokio::time::{Instant, sleep};

/// How long a request is sent again after its first failure.
const PATIENCE: Duration = Duration::from_secs(60);
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// Why an attempt failed, in words for the user.
pub enum Trouble {
    /// Another attempt may work.
    Passing(String),
    Final(String),
}

/// Repeats `attempt`, which must be safe to repeat, while its trouble is passing.
pub async fn patiently<T, F>(attempt: impl Fn() -> F) -> Result<T, String>
where
    F: Future<Output = Result<T, Trouble>>,
{
    let mut deadline = None;
    loop {
        match attempt().await {
            Ok(value) => return Ok(value),
            Err(Trouble::Passing(_)) if Instant::now() < *deadline.get_or_insert(Instant::now() + PATIENCE) => {
                sleep(RETRY_DELAY).await;
            }
            Err(Trouble::Passing(message) | Trouble::Final(message)) => return Err(message),
        }
    }
}
