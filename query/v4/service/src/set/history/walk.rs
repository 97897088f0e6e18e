//! Walking the events of a set in order.

use std::sync::Arc;

use dunlin_model::{DatabaseId, Error, Event, History, HistoryOptions, Match, Selection, Subject};
use dunlin_v4_values::{Result, with_stack};

use super::{Place, algebra, unsupported, values_key};
use crate::Evaluator;
use crate::set::{Kind, Set};

/// An event, and where it came from.
#[derive(Clone)]
pub(super) struct Found {
    pub(super) place: Place,
    pub(super) event: Event,
    pub(super) database: Option<DatabaseId>,
    pub(super) sources: Vec<Set>,
}

/// The merge of the histories that a set is the union of.
pub(super) struct Walk {
    inputs: Vec<(Input, Option<Found>)>,
    order: Arc<[bool]>,
    reverse: bool,
}

enum Input {
    /// What the model keeps, with the set to name as its source.
    Kept(Option<DatabaseId>, History, Set),
    /// What has been worked out whole.
    Derived(std::vec::IntoIter<Found>),
}

impl Set {
    /// What the model knows it as, and in which database, unless it is made of other sets.
    pub(crate) fn subject(&self) -> Option<(Option<DatabaseId>, Subject)> {
        Some(match self.kind() {
            Kind::Documents { database, collection } => (*database, Subject::Set(Selection::all(*collection))),
            Kind::Match { index, terms } => (index.database, Subject::Match(Match::new(index.id, terms.clone()))),
            Kind::Document(it) => (it.database, Subject::Document(it.reference.clone())),
            Kind::Singleton(it) => (it.database, Subject::Singleton(it.reference.clone())),
            _ => return None,
        })
    }
}

impl Walk {
    /// Starts to read the events of `set`, unless the caller may not. `order` is that of the outermost set.
    pub(super) fn open(
        evaluator: &mut Evaluator,
        set: &Set,
        order: &[bool],
        options: HistoryOptions,
    ) -> Result<Option<Self>> {
        let (mut inputs, mut pending) = (Vec::new(), vec![(set, set)]);
        while let Some((set, label)) = pending.pop() {
            evaluator.transaction.charge(1)?;
            match (set.kind(), set.subject()) {
                (_, Some((database, subject))) => {
                    let history =
                        evaluator.within(database, |transaction| match transaction.history(&subject, options) {
                            Err(Error::PermissionDenied) => Ok(None),
                            history => history.map(Some),
                        })?;
                    inputs.extend(history.map(|history| Input::Kept(database, history, label.clone())));
                }
                (Kind::Events(source), _) => pending.push((source, set)),
                (Kind::Distinct(source), _) => pending.push((source, source)),
                (Kind::Union(sets), _) => pending.extend(sets.iter().rev().map(|set| (set, set))),
                (Kind::Intersection(_) | Kind::Difference(_) | Kind::Join(..), _) => {
                    let mut events = with_stack(|| algebra::events(evaluator, set, order))?;
                    events.iter_mut().filter(|_| options.reverse).for_each(|events| events.reverse());
                    inputs.extend(events.map(|events| Input::Derived(events.into_iter())));
                }
                _ => return Err(unsupported()),
            }
        }
        let inputs: Vec<_> = inputs.into_iter().map(|input| (input, None)).collect();
        Ok((!inputs.is_empty()).then(|| Self { inputs, order: order.into(), reverse: options.reverse }))
    }

    /// The next event, once however many inputs have it.
    pub(super) fn next(&mut self, evaluator: &mut Evaluator) -> Result<Option<Found>> {
        let Some(mut found) = self.next_of_any(evaluator)? else { return Ok(None) };
        for (_, head) in &mut self.inputs {
            for source in head.take_if(|head| head.place == found.place).into_iter().flat_map(|twin| twin.sources) {
                if !found.sources.iter().any(|known| dunlin_v4_values::same(known.form(), source.form())) {
                    found.sources.push(source);
                }
            }
        }
        Ok(Some(found))
    }

    /// The next event of any input.
    pub(super) fn next_of_any(&mut self, evaluator: &mut Evaluator) -> Result<Option<Found>> {
        evaluator.transaction.charge(self.inputs.len())?;
        for (input, head) in self.inputs.iter_mut().filter(|(_, head)| head.is_none()) {
            *head = input.next(evaluator, &self.order)?;
        }
        self.inputs.retain(|(_, head)| head.is_some());
        let first = self.inputs.iter_mut().map(|(_, head)| head).min_by(|left, right| {
            let order = left.as_ref().map(|it| &it.place).cmp(&right.as_ref().map(|it| &it.place));
            if self.reverse { order.reverse() } else { order }
        });
        Ok(first.and_then(Option::take))
    }
}

impl Input {
    fn next(&mut self, evaluator: &mut Evaluator, order: &[bool]) -> Result<Option<Found>> {
        match self {
            Self::Derived(events) => Ok(events.next()),
            Self::Kept(database, history, label) => {
                let Some(event) = evaluator.within(*database, |it| history.next(it))? else { return Ok(None) };
                let (document, values) =
                    (Some((event.reference.id, event.reference.collection)), values_key(&event.values, order)?);
                let place = Place { ts: event.ts, action: event.action, document, values };
                Ok(Some(Found { place, event, database: *database, sources: vec![label.clone()] }))
            }
        }
    }
}
