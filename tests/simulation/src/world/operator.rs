//! Does with the coordinators what an operator and a supervisor do: applies a topology, and asks what should run.

use std::time::Duration;

use dunlin_coordinator::{Coordinator, CoordinatorError, Desired};
use futures_util::FutureExt;
use rand::seq::IndexedRandom;
use tokio::task::JoinHandle;

use super::{Fleet, Shape};
use crate::{system, trace};

/// Between questions while a change is under way.
const PAUSE: Duration = Duration::from_millis(300);

#[derive(Default)]
pub struct Operator {
    /// The last topology that is wanted, until the coordinators are seen to have it.
    wanted: Option<Vec<u8>>,
    /// The latest revision that any coordinator has spoken of.
    revision: u64,
    is_complete: bool,
    /// One at a time, so that each answer must be as new as the one before.
    question: Option<JoinHandle<Result<Answer, CoordinatorError>>>,
    next_question_at: Duration,
    pub last_answer: String,
}

struct Answer {
    applied: Option<Result<u64, CoordinatorError>>,
    desired: Desired,
    progress: Option<dunlin_coordinator::Progress>,
}

impl Fleet {
    /// Has `shape` applied, however many tries that takes, unless another is wanted first.
    pub fn want(&mut self, shape: &Shape) {
        let operator = self.operator.as_mut().expect("the fleet has coordinators");
        (operator.wanted, operator.is_complete) = (Some(shape.file()), false);
    }

    /// Whether the last topology to be wanted has been carried out.
    pub fn is_complete(&self) -> bool {
        self.operator.as_ref().is_none_or(|operator| operator.is_complete)
    }

    pub(super) fn operate(&mut self) {
        let Some(mut operator) = self.operator.take() else { return };
        if let Some(question) = operator.question.take_if(|question| question.is_finished()) {
            operator.next_question_at = system::elapsed() + PAUSE;
            // A question is cancelled if its coordinator dies.
            match question.now_or_never().and_then(Result::ok) {
                Some(Ok(answer)) => {
                    let Desired { processes, file, .. } = operator.hear(answer);
                    self.set_processes(processes, file);
                }
                Some(Err(error)) => operator.last_answer = error.to_string(),
                None => {}
            }
        }
        if operator.question.is_none() && !operator.is_complete && system::elapsed() >= operator.next_question_at {
            let running = self.machines.iter().filter(|it| it.is_coordinator()).filter_map(|it| it.running());
            let ready: Vec<_> = running.filter(|running| running.node.is_ready()).collect();
            operator.question = ready.choose(&mut self.random).and_then(|running| {
                Some(running.runtime.spawn(ask(running.coordinator.clone()?, operator.wanted.clone())))
            });
        }
        self.operator = Some(operator);
    }
}

impl Operator {
    fn hear(&mut self, Answer { applied, desired, progress }: Answer) -> Desired {
        match applied {
            Some(Ok(revision)) => {
                assert!(revision >= self.revision, "durability: revision {revision} came after {}", self.revision);
                self.revision = revision;
                trace::event("topologies applied", revision);
            }
            Some(Err(CoordinatorError::Invalid(problem))) => panic!("a shape is invalid: {problem}"),
            Some(Err(refusal)) => {
                self.last_answer = refusal.to_string();
                trace::event("topologies refused", refusal);
            }
            None => {}
        }
        assert!(desired.revision >= self.revision, "durability: the coordinators lost revision {}", self.revision);
        self.revision = desired.revision;
        self.wanted.take_if(|wanted| *wanted == desired.file);
        if let Some(progress) = progress {
            self.last_answer = progress.to_string();
            let is_tidy = desired.processes.iter().all(|process| !process.is_leaving);
            self.is_complete =
                self.wanted.is_none() && progress.is_complete && progress.revision == desired.revision && is_tidy;
        }
        desired
    }
}

async fn ask(coordinator: Coordinator, wanted: Option<Vec<u8>>) -> Result<Answer, CoordinatorError> {
    let (applied, progress) = match wanted {
        Some(file) => (Some(coordinator.apply("topology", &file).await), None),
        None => (None, Some(coordinator.progress().await?)),
    };
    Ok(Answer { applied, progress, desired: coordinator.desired().await? })
}
