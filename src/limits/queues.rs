//! Queues by name, in which runs take turns at something that a slow one must not keep from the others for long.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

struct Queue {
    front: Arc<tokio::sync::Mutex<()>>,
    moved: Instant,
    length: usize,
}

#[derive(Clone, Default)]
pub struct Queues(Arc<Mutex<HashMap<String, Queue>>>);

/// A place in a queue, which is left on drop.
pub struct InQueue {
    queues: Queues,
    name: String,
    _front: Option<OwnedMutexGuard<()>>,
}

impl Queues {
    /// Waits to be at the front, or until whoever is there has been for longer than `patience`.
    pub async fn join(&self, name: &str, patience: Duration) -> InQueue {
        let front = {
            let mut queues = self.0.lock();
            let new = || Queue { front: Arc::default(), moved: Instant::now(), length: 0 };
            let queue = queues.entry(name.to_owned()).or_insert_with(new);
            queue.length += 1;
            queue.front.clone()
        };
        let mut place = InQueue { queues: self.clone(), name: name.to_owned(), _front: None };
        let mut reaching = std::pin::pin!(front.lock_owned());
        let left = || self.0.lock().get(name).and_then(|queue| patience.checked_sub(queue.moved.elapsed()));
        while let Some(left) = left() {
            if let Ok(front) = tokio::time::timeout(left, &mut reaching).await {
                self.0.lock().get_mut(name).into_iter().for_each(|queue| queue.moved = Instant::now());
                place._front = Some(front);
                break;
            }
        }
        place
    }
}

impl Drop for InQueue {
    fn drop(&mut self) {
        let mut queues = self.queues.0.lock();
        let Some(queue) = queues.get_mut(&self.name) else { return };
        queue.length -= 1;
        if queue.length == 0 {
            queues.remove(&self.name);
        } else if self._front.is_some() {
            queue.moved = Instant::now();
        }
    }
}
