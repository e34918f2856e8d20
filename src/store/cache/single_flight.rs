//! Concurrent misses on one key share one call.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

type Key = (String, u64);

pub struct SingleFlight<T>(Mutex<HashMap<Key, Arc<OnceCell<T>>>>);

impl<T> Default for SingleFlight<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Clone> SingleFlight<T> {
    /// The stamp keeps a read that began after a write from joining one that began before it.
    pub async fn run(&self, key: &str, stamp: u64, call: impl Future<Output = T>) -> T {
        let key = (key.to_owned(), stamp);
        let cell = Arc::clone(self.0.lock().entry(key.clone()).or_default());
        let seat = Seat {
            single_flight: self,
            key,
            cell,
        };
        seat.cell.get_or_init(|| call).await.clone()
    }
}

struct Seat<'a, T> {
    single_flight: &'a SingleFlight<T>,
    key: Key,
    cell: Arc<OnceCell<T>>,
}

impl<T> Drop for Seat<'_, T> {
    fn drop(&mut self) {
        let mut single_flight = self.single_flight.0.lock();
        if single_flight
            .get(&self.key)
            .is_some_and(|cell| Arc::ptr_eq(cell, &self.cell))
        {
            single_flight.remove(&self.key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_concurrent_calls_under_one_stamp_are_shared() {
        let single_flight = SingleFlight::default();
        let call = |stamp, answer| {
            single_flight.run("key", stamp, async move {
                tokio::task::yield_now().await;
                answer
            })
        };
        assert_eq!(
            tokio::join!(call(1, 'a'), call(1, 'b'), call(2, 'c')),
            ('a', 'a', 'c')
        );
        assert_eq!(call(1, 'd').await, 'd');
    }
}
