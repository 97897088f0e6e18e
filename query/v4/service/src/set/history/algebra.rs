//! The events of intersections, differences and joins.
//!
//! Whether an event of one operand counts depends on what the others held at its time, which only their whole histories
//! tell. So these are worked out in full, whatever the page.

use std::collections::{BTreeMap, HashMap};

use dunlin_model::{EventAction, HistoryOptions, Timestamp, Value};
use dunlin_v4_values::{Cast, Failure, Result};

use super::values_key;
use super::walk::{Found, Walk};
use crate::Evaluator;
use crate::forms::Ref;
use crate::set::element::Element;
use crate::set::{Kind, Set, Target};

/// The most events that one of these sets is worked out from.
const MAX_EVENTS: usize = 1 << 20;

/// The events of `set` in order, unless the caller may not read it.
pub(super) fn events(evaluator: &mut Evaluator, set: &Set, order: &[bool]) -> Result<Option<Vec<Found>>> {
    let mut events = match set.kind() {
        Kind::Join(source, target) => join(evaluator, source, target, order)?,
        Kind::Intersection(sets) => combine(evaluator, sets, order, false)?,
        Kind::Difference(sets) => combine(evaluator, sets, order, true)?,
        _ => read(evaluator, set, order, 0)?,
    };
    if let Some(events) = &mut events {
        events.sort_by(|left, right| left.place.cmp(&right.place));
        events.dedup_by(|left, right| left.place == right.place);
    }
    Ok(events)
}

/// Every event of every input of `set`. `held` have been read already.
fn read(evaluator: &mut Evaluator, set: &Set, order: &[bool], held: usize) -> Result<Option<Vec<Found>>> {
    let Some(mut walk) = Walk::open(evaluator, set, order, HistoryOptions::default())? else { return Ok(None) };
    let mut events = Vec::new();
    while let Some(found) = walk.next_of_any(evaluator)? {
        if held + events.len() >= MAX_EVENTS {
            return Err(Failure::too_large(format_args!(
                "the history of such a set may come from {MAX_EVENTS} events"
            )));
        }
        events.push(found);
    }
    Ok(Some(events))
}

fn element(found: &Found) -> Element {
    Element {
        values: found.event.values.clone(),
        ..Element::of(Ref::new(found.database, found.event.reference.clone()))
    }
}

/// What the algebra of sets looks at.
fn identity(found: &Found) -> Result<Vec<u8>> {
    values_key(&element(found).covered(), &[])
}

/// What `found` does to the number of times that its set holds the element.
fn gain(found: &Found) -> isize {
    match found.event.action {
        EventAction::Add | EventAction::Create => 1,
        EventAction::Update => 0,
        EventAction::Remove | EventAction::Delete => -1,
    }
}

/// An entry of the first set is in the result while all the others hold its element, or for a difference while none
/// does. As in a read of the present, an operand that the caller may not read is left out.
fn combine(evaluator: &mut Evaluator, sets: &[Set], order: &[bool], is_difference: bool) -> Result<Option<Vec<Found>>> {
    let (mut stories, mut operands, mut held) = (HashMap::<_, Vec<_>>::new(), 0, 0);
    for set in sets {
        let Some(events) = read(evaluator, set, order, held)? else {
            if is_difference && operands == 0 {
                return Ok(None);
            }
            continue;
        };
        held += events.len();
        for found in events {
            stories.entry(identity(&found)?).or_default().push((operands, found));
        }
        operands += 1;
    }
    let mut events = Vec::new();
    for mut story in stories.into_values() {
        story.sort_by_key(|(_, found)| found.place.ts);
        let (mut counts, mut entries) = (vec![0; operands], BTreeMap::new());
        for step in story.chunk_by(|(_, left), (_, right)| left.place.ts == right.place.ts) {
            for (operand, found) in step {
                counts[*operand] += gain(found);
                if *operand == 0 {
                    entries.entry(found.place.document).or_insert((found, 0, false)).1 += gain(found);
                }
            }
            evaluator.transaction.charge(entries.len())?;
            let is_admitted = counts[1..].iter().all(|&count| (count > 0) != is_difference);
            for (entry, count, is_in) in entries.values_mut() {
                if std::mem::replace(is_in, is_admitted && *count > 0) != *is_in {
                    events.push(restated(entry, *is_in, &step[0].1));
                }
            }
            entries.retain(|_, (_, count, _)| *count > 0);
        }
    }
    Ok((operands > 0).then_some(events))
}

/// The coming or going of `entry`, at the time of its `cause`.
fn restated(entry: &Found, is_in: bool, cause: &Found) -> Found {
    let (mut found, action) = (entry.clone(), if is_in { EventAction::Add } else { EventAction::Remove });
    (found.place.ts, found.place.action) = (cause.place.ts, action);
    (found.event.ts, found.event.action) = (cause.place.ts, action);
    found.sources.clone_from(&cause.sources);
    found
}

/// As in Fauna, these are the events of each joined set while its element was in `source`.
fn join(evaluator: &mut Evaluator, source: &Set, target: &Target, order: &[bool]) -> Result<Option<Vec<Found>>> {
    let Some(found) = read(evaluator, source, &source.0.order, 0)? else { return Ok(None) };
    let (mut stories, mut held) = (BTreeMap::<_, (Element, Vec<(Timestamp, isize)>)>::new(), found.len());
    for found in &found {
        let (_, counts) = stories.entry(identity(found)?).or_insert_with(|| (element(found), Vec::new()));
        counts.push((found.place.ts, counts.last().map_or(0, |(_, count)| *count) + gain(found)));
    }
    let mut events = Vec::new();
    for (element, counts) in stories.into_values() {
        let set = match target {
            Target::Index(index) => Set::matching(index.clone(), element.covered()),
            Target::Lambda(closure) => {
                let set: Value = evaluator.apply_closure(closure, &element.to_value())?;
                Set::cast(&set).map_err(|failure| failure.anchored(&closure.portable().place))?
            }
        };
        let was_there = |found: &Found| {
            counts[..counts.partition_point(|(ts, _)| *ts <= found.place.ts)]
                .last()
                .is_some_and(|(_, count)| *count > 0)
        };
        let joined = read(evaluator, &set, order, held)?.unwrap_or_default();
        held += joined.len();
        events.extend(joined.into_iter().filter(was_there));
    }
    Ok(Some(events))
}
