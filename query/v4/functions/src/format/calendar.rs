//! The suffixes of `%t`, in English and UTC.

use dunlin_algorithms::time_unit::TimeUnit;
use dunlin_model::{Date, Time};

use crate::time::Temporal;

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
const WEEKDAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

/// What `suffix` shows of `temporal`, if it has such a field.
pub(super) fn field(temporal: Temporal, suffix: char) -> Option<String> {
    let pattern = match suffix {
        'D' => "m/d/y",
        'F' => "Y-m-d",
        'R' => "H:M",
        'T' => "H:M:S",
        'r' => return Some(expand(temporal, "I:M:S p")?.to_uppercase()),
        'c' => "a b d T Z Y",
        _ => {
            return match temporal {
                Temporal::Date(date) => of_date(date, suffix),
                Temporal::Time(time) => of_time(time, suffix).or_else(|| of_date(time.date(), suffix)),
            };
        }
    };
    expand(temporal, pattern)
}

fn expand(temporal: Temporal, pattern: &str) -> Option<String> {
    pattern.chars().map(|it| if it.is_alphabetic() { field(temporal, it) } else { Some(it.into()) }).collect()
}

fn of_date(date: Date, suffix: char) -> Option<String> {
    let (year, month, day) = date.civil();
    let year_of_era = if year > 0 { year } else { 1 - year };
    let (month_name, weekday) = (MONTHS[month as usize - 1], WEEKDAYS[date.day_of_week() as usize - 1]);
    Some(match suffix {
        'A' => weekday.into(),
        'a' => weekday[..3].into(),
        'B' => month_name.into(),
        'b' | 'h' => month_name[..3].into(),
        'C' => format!("{:02}", year_of_era / 100),
        'Y' => format!("{year_of_era:04}"),
        'y' => format!("{:02}", year_of_era % 100),
        'm' => format!("{month:02}"),
        'd' => format!("{day:02}"),
        'e' => day.to_string(),
        'j' => format!("{:03}", date.day_of_year()),
        _ => return None,
    })
}

fn of_time(time: Time, suffix: char) -> Option<String> {
    let second = time.second_of_day();
    let hour = second / 3600;
    let clock_hour = (hour + 11) % 12 + 1;
    Some(match suffix {
        'H' => format!("{hour:02}"),
        'k' => hour.to_string(),
        'I' => format!("{clock_hour:02}"),
        'l' => clock_hour.to_string(),
        'p' => if hour < 12 { "am" } else { "pm" }.into(),
        'M' => format!("{:02}", second / 60 % 60),
        'S' => format!("{:02}", second % 60),
        'L' => format!("{:03}", time.subsecond_nanos() / 1_000_000),
        'N' => format!("{:09}", time.subsecond_nanos()),
        's' => time.seconds().to_string(),
        'Q' => TimeUnit::MILLISECOND.count_since_epoch(time.nanos()).to_string(),
        'Z' => "Z".into(),
        'z' => "+0000".into(),
        _ => return None,
    })
}
