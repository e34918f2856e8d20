//! Lets concurrent cache misses on one key share one backend call.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

/// A cache key and a generation.
type Key = (String, u64);

/// The calls in progress.
pub struct SingleFlight<T>(Mutex<HashMap<Key, Arc<OnceCell<T>>>>);

impl<T> Default for SingleFlight<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Clone> SingleFlight<T> {
    /// Runs `call`, or waits for the result of one in progress with the same key and generation.
    /// The generation keeps a read that began after a write from joining one that began before it.
    pub async fn run(&self, key: &str, generation: u64, call: impl Future<Output = T>) -> T {
        let key = (key.to_owned(), generation);
        let result = Arc::clone(self.0.lock().entry(key.clone()).or_default());
        let waiter = Waiter {
            calls: self,
            key,
            result,
        };
        waiter.result.get_or_init(|| call).await.clone()
    }
}

/// Removes its call from the map when it finishes or is cancelled, so that no result is kept.
struct Waiter<'a, T> {
    calls: &'a SingleFlight<T>,
    key: Key,
    result: Arc<OnceCell<T>>,
}

impl<T> Drop for Waiter<'_, T> {
    fn drop(&mut self) {
        let mut calls = self.calls.0.lock();
        // Another waiter may have removed this call, and a new one may have taken its key.
        let current = calls.get(&self.key);
        if current.is_some_and(|result| Arc::ptr_eq(result, &self.result)) {
            calls.remove(&self.key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_concurrent_calls_in_one_generation_are_shared() {
        let single_flight = SingleFlight::default();
        let call = |generation, result| {
            single_flight.run("key", generation, async move {
                tokio::task::yield_now().await;
                result
            })
        };

        let results = tokio::join!(call(1, 'a'), call(1, 'b'), call(2, 'c'));
        assert_eq!(results, ('a', 'a', 'c'));
        assert_eq!(call(1, 'd').await, 'd');
    }
}
