//! Takes the operating system's randomness and clock away from this process.
//!
//! The product asks its `Host` for both, but its libraries do not. The standard library seeds each `HashMap` from
//! `getrandom`; tokio seeds `select!` and the order of wake-ups from such a map; h2 and tokio's own paused clock read
//! `Instant::now`. A function that an executable defines takes the place of libc's, so the two here answer all of them.
//!
//! What libraries keep in statics, such as tokio's count of runtimes, starts afresh because each run is a process.

use std::ffi::{c_int, c_uint, c_void};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// What every clock reads at first. Libraries subtract from an `Instant`, so it is not zero.
pub const START: Duration = Duration::from_secs(1_800_000_000);

static ELAPSED_MICROS: AtomicU64 = AtomicU64::new(0);
static NEXT_SEED: AtomicU64 = AtomicU64::new(0);

/// Fixes the randomness of the threads that start from now on.
pub fn seed(seed: u64) {
    NEXT_SEED.store(seed, Ordering::Relaxed);
}

/// Simulated time since the start, as of the present step.
pub fn elapsed() -> Duration {
    Duration::from_micros(ELAPSED_MICROS.load(Ordering::Relaxed))
}

pub fn set_elapsed(elapsed: Duration) {
    ELAPSED_MICROS.store(elapsed.as_micros() as u64, Ordering::Relaxed);
}

/// # Safety
/// `buffer` must be valid for `length` bytes of writes, as libc's function requires.
#[expect(unsafe_code, reason = "it stands in for a C function")]
#[cfg_attr(not(test), unsafe(no_mangle))]
#[cfg_attr(test, expect(dead_code, reason = "the test harness keeps the real one"))]
unsafe extern "C" fn getrandom(buffer: *mut c_void, length: usize, _flags: c_uint) -> isize {
    let mut random = StdRng::seed_from_u64(NEXT_SEED.fetch_add(1, Ordering::Relaxed));
    for offset in 0..length {
        // SAFETY: the offset is within the caller's buffer.
        unsafe { buffer.cast::<u8>().add(offset).write(random.next_u32() as u8) };
    }
    length as isize
}

/// # Safety
/// `time` must be valid for a write, as libc's function requires.
#[expect(unsafe_code, reason = "it stands in for a C function")]
#[cfg_attr(not(test), unsafe(no_mangle))]
#[cfg_attr(test, expect(dead_code, reason = "the test harness keeps the real one"))]
unsafe extern "C" fn clock_gettime(_clock: libc::clockid_t, time: *mut libc::timespec) -> c_int {
    let now = START + elapsed();
    // SAFETY: the caller vouches for the pointer.
    unsafe { time.write(libc::timespec { tv_sec: now.as_secs() as _, tv_nsec: now.subsec_nanos().into() }) };
    0
}
