//! Holds, which keep collection away from what a backup has yet to read.

use std::time::Duration;

use dunlin_kv::{Direction, Timestamp};

use crate::encoding::record::{self, Header};
use crate::encoding::upkeep;
use crate::transaction::{Cursor, View};
use crate::{Error, Result, Time, Value};

/// A hold that has not been renewed for this long belongs to a backup that died.
const LEASE: Duration = Duration::from_mins(10);

/// One hold, known by a random number. While it lasts, collection behaves as if time had stopped when it was taken.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Hold(pub(crate) u64);

impl Hold {
    pub(crate) fn take(self, view: &mut View) -> Result<()> {
        let record = record::encode(Header::default(), &Time::from(view.time()).into())?;
        view.write_record(&upkeep::hold(self.0), Some(record))
    }

    /// Says whether it has lasted, and if so keeps it from lapsing.
    pub(crate) fn renew(self, view: &mut View) -> Result<bool> {
        let key = upkeep::hold(self.0);
        let Some(held) = view.get(&key)? else { return Ok(false) };
        if held.time.saturating_add(LEASE / 10) < view.time() {
            view.write_record(&key, Some(held.value.into()))?;
        }
        Ok(true)
    }

    pub(crate) fn release(self, view: &mut View) -> Result<()> {
        view.write_record(&upkeep::hold(self.0), None)
    }

    /// Whether any backup is in progress.
    pub(crate) fn any(view: &mut View) -> Result<bool> {
        end_lapsed(view)?;
        Ok(all(view).next(view)?.is_some())
    }
}

/// The time of the oldest hold, or else the end of time. A new hold conflicts with the transaction.
pub(super) fn oldest(view: &mut View) -> Result<Timestamp> {
    let (mut holds, mut oldest) = (all(view), Timestamp::PENDING);
    while let Some(hold) = holds.next(view)? {
        let time = record::decode(&hold.version.value)?;
        oldest = oldest.min(Value::as_timestamp(&time).ok_or_else(|| Error::damaged("hold"))?);
    }
    Ok(oldest)
}

pub(super) fn end_lapsed(view: &mut View) -> Result<()> {
    let mut holds = all(view);
    while let Some(hold) = holds.next(view)? {
        if hold.version.time.saturating_add(LEASE) < view.time() {
            view.write_record(&hold.key, None)?;
        }
    }
    Ok(())
}

fn all(view: &View) -> Cursor {
    Cursor::new(view, upkeep::holds(), Direction::Forward)
}
