//! The stream on which a node sends its commits and reruns to the leader.
//!
//! A call of its own for each would cost more than the commit. On one stream, those that are ready together share a
//! wake-up and a packet, and so do the verdicts of a batch. Each request has a tag, which its reply repeats.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use dunlin_peer::Lane;
use dunlin_proto::cluster::cluster_client::ClusterClient;
use dunlin_proto::cluster::forward_reply::Answer;
use dunlin_proto::cluster::forward_request::Task;
use dunlin_proto::cluster::{ForwardReply, ForwardRequest, SubmitRequest};
use dunlin_telemetry::{Span, TraceParent};
use futures_util::future::{AbortHandle, BoxFuture, abortable};
use futures_util::stream::{self, BoxStream, FuturesUnordered};
use futures_util::{FutureExt, Stream, StreamExt};
use parking_lot::Mutex;
use tokio::sync::mpsc::{self, OwnedPermit};
use tokio::sync::{Notify, oneshot};
use tonic::Streaming;

use crate::state::State;
use crate::telemetry::TracedChannel;
use crate::wire;

/// Requests on one stream that the leader works on at once, and that their node queues. It is more than a node admits.
const MAX_FORWARDED: usize = 8192;

/// The stream to whoever led last, under that node's name.
#[derive(Default)]
pub(crate) struct Forwarder(Mutex<Option<(String, Arc<Line>)>>);

#[derive(Default)]
struct Line {
    mail: Mutex<Mail>,
    /// There is something to send, or the line has closed.
    call: Notify,
}

#[derive(Default)]
struct Mail {
    unsent: Vec<ForwardRequest>,
    awaited: BTreeMap<u64, oneshot::Sender<Answer>>,
    last_tag: u64,
    is_closed: bool,
}

/// A request that has not been answered. Dropping it calls the request off.
struct Ticket<'a>(&'a Line, u64);

impl State {
    /// The leader's answer. Without one, the task may or may not have taken effect.
    pub async fn forward(&self, leader: &str, task: Task) -> Option<Answer> {
        let (line, (sender, answer)) = (self.line_to(leader)?, oneshot::channel());
        let (_ticket, is_first) = line.post(task, sender)?;
        if is_first {
            // The other requests that are ready on this thread go along.
            tokio::task::yield_now().await;
            line.call.notify_one();
        }
        answer.await.ok()
    }

    fn line_to(&self, leader: &str) -> Option<Arc<Line>> {
        let mut current = self.forwarder.0.lock();
        if let Some((_, line)) = current.as_ref().filter(|(name, line)| name == leader && !line.mail.lock().is_closed) {
            return Some(line.clone());
        }
        let (line, client) = (Arc::<Line>::default(), self.client(leader, Lane::Data)?);
        current.replace((leader.to_owned(), line.clone())).inspect(|(_, former)| former.close());
        self.runtime.spawn(line.clone().converse(client));
        Some(line)
    }
}

impl Line {
    /// Also says whether nothing else was waiting to be sent.
    fn post(&self, task: Task, sender: oneshot::Sender<Answer>) -> Option<(Ticket<'_>, bool)> {
        let traceparent = Span::current().map(|parent| parent.to_string());
        let mut mail = self.mail.lock();
        if mail.is_closed || mail.unsent.len() >= MAX_FORWARDED {
            return None;
        }
        mail.last_tag += 1;
        let tag = mail.last_tag;
        mail.awaited.insert(tag, sender);
        mail.unsent.push(ForwardRequest { tag, task: Some(task), traceparent });
        Some((Ticket(self, tag), mail.unsent.len() == 1))
    }

    async fn converse(self: Arc<Self>, mut client: ClusterClient<TracedChannel>) {
        if let Ok(replies) = client.forward(Requests::of(self.clone())).await {
            let mut replies = replies.into_inner();
            while let Ok(Some(ForwardReply { tag, answer })) = replies.message().await {
                let sender = self.mail.lock().awaited.remove(&tag);
                sender.zip(answer).map(|(sender, answer)| sender.send(answer));
            }
        }
        self.close();
    }

    /// There is none once the line has closed.
    fn take_unsent(&self) -> Option<Vec<ForwardRequest>> {
        let mut mail = self.mail.lock();
        (!mail.is_closed).then(|| std::mem::take(&mut mail.unsent))
    }

    fn close(&self) {
        let _lost = std::mem::replace(&mut *self.mail.lock(), Mail { is_closed: true, ..Mail::default() });
        self.call.notify_one();
    }
}

/// What a line sends. The compiler cannot prove a task `Send` that hands tonic the boxed stream itself.
struct Requests(BoxStream<'static, ForwardRequest>);

impl Requests {
    fn of(line: Arc<Line>) -> Self {
        let batches = stream::unfold(line, |line| async move {
            line.call.notified().await;
            Some((stream::iter(line.take_unsent()?), line))
        });
        Self(batches.flatten().boxed())
    }
}

impl Stream for Requests {
    type Item = ForwardRequest;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<ForwardRequest>> {
        self.0.poll_next_unpin(context)
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let (mut mail, tag) = (self.0.mail.lock(), self.1);
        if mail.awaited.remove(&tag).is_none() {
            return;
        }
        match mail.unsent.iter().position(|request| request.tag == tag) {
            Some(place) => drop(mail.unsent.remove(place)),
            None => mail.unsent.push(ForwardRequest { tag, task: None, traceparent: None }),
        }
        // It may have been the one that was to call for the others.
        self.0.call.notify_one();
    }
}

/// The leader's end of one stream.
struct Answering {
    state: Arc<State>,
    /// Each gives its tag once it has sent its reply.
    working: FuturesUnordered<BoxFuture<'static, u64>>,
    /// The reruns among those. A commit has nothing left to call off.
    reruns: BTreeMap<u64, AbortHandle>,
}

/// The replies to `requests`, each as soon as it is known.
///
/// The work has a task of its own. A stream is not polled while its reader is slow, and work that stood still then
/// could hold a turn or the desk's gate, which every other node's commits wait for.
pub(crate) fn answer(
    state: Arc<State>,
    requests: Streaming<ForwardRequest>,
) -> impl Stream<Item = tonic::Result<ForwardReply>> {
    let (sender, mut replies) = mpsc::channel(MAX_FORWARDED);
    tokio::spawn(Answering { state, working: FuturesUnordered::new(), reruns: BTreeMap::new() }.run(requests, sender));
    stream::poll_fn(move |context| replies.poll_recv(context)).map(Ok)
}

impl Answering {
    async fn run(mut self, mut requests: Streaming<ForwardRequest>, replies: mpsc::Sender<ForwardReply>) -> Option<()> {
        loop {
            let next = async { Some((replies.clone().reserve_owned().await.ok()?, requests.message().await.ok()??)) };
            tokio::select! {
                biased;
                Some(tag) = self.working.next() => drop(self.reruns.remove(&tag)),
                next = next => next.map(|(room, request)| self.begin(request, room))?,
            }
        }
    }

    fn begin(&mut self, ForwardRequest { tag, task, traceparent }: ForwardRequest, room: OwnedPermit<ForwardReply>) {
        let (state, parent) = (self.state.clone(), traceparent.and_then(|text| TraceParent::parse(text.as_bytes())));
        let span = |name: &str| parent.map(|parent| Span::call(format!("peer {name}"), parent));
        let reply = move |answer, _ended: Option<Span>| {
            room.send(ForwardReply { tag, answer });
            tag
        };
        let work = match task {
            None => return self.reruns.get(&tag).into_iter().for_each(AbortHandle::abort),
            Some(Task::Submit(request)) => {
                let span = span("Submit");
                async move { reply(state.answer_submit(request).await, span) }.boxed()
            }
            Some(Task::Rerun(request)) => {
                let (span, (rerun, handle)) =
                    (span("Rerun"), abortable(async move { state.answer_rerun(request).await }));
                self.reruns.insert(tag, handle);
                rerun.map(move |answer| reply(answer.ok().flatten().map(Answer::Rerun), span)).boxed()
            }
        };
        self.working.push(work);
    }
}

impl State {
    async fn answer_submit(&self, request: SubmitRequest) -> Option<Answer> {
        let id = request.id.filter(|_| self.is_in_cluster(request.cluster_id))?;
        wire::verdict(self.leader.desk().submit(id, wire::commit(request)?).await).map(Answer::Verdict)
    }
}
