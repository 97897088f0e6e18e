//! Lower bounds on the times of snapshots, one for each cluster, since the times of two logs are unrelated.

use axum::http::{HeaderMap, HeaderValue};

use crate::headers::SNAPSHOT_FLOORS;

/// Far more than a fleet has. It keeps the header well within what a node parses.
const MAX_CLUSTERS: usize = 256;

/// Microseconds, under the full name of each cluster. As a header it is `name=micros,name=micros`.
#[derive(Clone, Default)]
pub(crate) struct Floors(Vec<(String, i64)>);

impl Floors {
    /// The floors that a request carries.
    pub(crate) fn carried(headers: &HeaderMap) -> impl Iterator<Item = (&str, i64)> {
        let text = headers.get(SNAPSHOT_FLOORS).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let pairs = text.split(',').take(MAX_CLUSTERS).filter_map(|pair| pair.rsplit_once('='));
        pairs.filter_map(|(cluster, micros)| Some((cluster, micros.parse().ok()?)))
    }

    pub(crate) fn raise(&mut self, cluster: &str, micros: i64) {
        let has_room = self.0.len() < MAX_CLUSTERS;
        match self.0.iter_mut().find(|(name, _)| name == cluster) {
            Some((_, floor)) => *floor = micros.max(*floor),
            None if has_room => self.0.push((cluster.to_owned(), micros)),
            None => {}
        }
    }

    pub(crate) fn raise_to(&mut self, other: &Self) {
        other.0.iter().for_each(|(cluster, micros)| self.raise(cluster, *micros));
    }

    /// Raises the floors of a request to these.
    pub(crate) fn impose(mut self, headers: &mut HeaderMap) {
        Self::carried(headers).for_each(|(cluster, micros)| self.raise(cluster, micros));
        let pairs: Vec<String> = self.0.iter().map(|(cluster, micros)| format!("{cluster}={micros}")).collect();
        if let Ok(value) = HeaderValue::try_from(pairs.join(",")) {
            headers.insert(SNAPSHOT_FLOORS, value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_relay_adds_its_floors_to_those_of_the_first() {
        let mut headers = HeaderMap::from_iter([(SNAPSHOT_FLOORS, HeaderValue::from_static("a=5,b=9,c=1,junk"))]);
        Floors(vec![("a".into(), 7), ("b".into(), 2)]).impose(&mut headers);
        assert_eq!(Floors::carried(&headers).collect::<Vec<_>>(), [("a", 7), ("b", 9), ("c", 1)]);
    }
}
